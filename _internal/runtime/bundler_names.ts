// Tells the names that a bundler wrote into a function's source from those that its author wrote.
// It only chooses the words of an error.

/** The helpers of esbuild, Bun and tsc start with two underscores. The rest are Babel's and SWC's. */
const HELPER_NAME = /^__(?!dirname$|filename$)|^_(async|using|ts_|object_?spread|define_?prop)/i;

/** Whether a name that a function lacks is one that a bundler wrote into its source. */
export function isBundlerHelper(name: string, source: string): boolean {
  if (HELPER_NAME.test(name)) return true;
  // A minified helper is known by the way it is called.
  const call = String.raw`(?<![\w$.])${name.replaceAll("$", "\\$")}\(`;
  return name.length <= 3 && [
    String.raw`${call}(this|null),[^]*?function ?\*`, // __async
    String.raw`finally\s*\{\s*(var [\w$]+ ?= ?)?${call}`, // __callDispose, which ends a `using`
    String.raw`= ?${call}(async\b|function\b|class\b|(\([^)]*\)|[\w$]+) ?=>)[^]*, ?"[\w$]+"\)`, // __name
    String.raw`(function\*? ?([\w$]+)\([^]*${call}\2|static ?\{\s*${call}this), ?"[\w$]+"\)`, // __name
  ].some((pattern) => new RegExp(pattern).test(source));
}

/** Whether a name looks minified, numbered to avoid a clash, or like an import in CommonJS. */
export function mayBeFromBundler(name: string): boolean {
  return name.length <= 3 || /^import_|\d$/.test(name);
}
