// Finds the code that a new thread has to run, wherever a bundler has put it.
//
// Weft names the threads' entry in a function that it seldom calls: `() => import("./entry.ts")`.
// Whatever a bundler makes of that function tells where the entry is. If it still has an import,
// the entry is a file: Weft's own, or a chunk. Otherwise the program is one file, which a thread
// must not import, because that would run the program again.
//
// In such a file, esbuild (and so `deno bundle`) wraps each module that is imported dynamically, or
// by such a module, in a function. It puts all of these between its own helpers and the code that
// runs at once, each after those that it imports:
//
//   var __defProp = Object.defineProperty; …    the helpers
//   var init_entry = __esm({ … });              the wrapped modules, which only declare things
//   …                                           the program
//
// So the text from the helpers to the entry's wrapper has all that the entry needs, and running it
// runs nothing of the program's. A thread gets that text as a script.
import process from "node:process";

/** What a new thread loads: the module at `url`, or a script that was cut from it. */
export interface Entry {
  readonly url: string;
  /** A function of `require`, which returns the entry's exports. */
  readonly script?: string;
}

export const KEEP_EXTERNAL = 'leave Weft out of the bundle, by marking "@weft/weft" as external';

/** The URL of the file that this code is in. In a CommonJS bundle, `import.meta.url` is undefined. */
export function ownUrl(metaUrl: string | undefined): string | undefined {
  if (metaUrl !== undefined || typeof __filename !== "string") return metaUrl;
  return process.getBuiltinModule("node:url").pathToFileURL(__filename).href;
}

/** Where the module that `load` imports is. `url` is that of the file which has `load`. */
export function locateEntry(load: () => unknown, url: string | undefined): Entry {
  const source = String(load);
  const specifier = /\bimport\(\s*["'`](\.[^"'`]+)/.exec(source)?.[1];
  const entry = url && (specifier === undefined ? scriptFor(source, url) : fileFor(specifier, url));
  if (entry) return entry;
  throw new Error(
    "Weft cannot tell its own code from the rest of this bundle. It can in a local file that " +
      `\`deno bundle\` or esbuild has made; otherwise ${KEEP_EXTERNAL}`,
  );
}

function fileFor(specifier: string, importer: string): Entry | undefined {
  const entry = { url: new URL(specifier, importer).href };
  const { pathname } = new URL(importer);
  if (/\/service\/mod\.[jt]s$/.test(pathname)) return entry;
  // esbuild, known by the hash in the name, gives Weft's modules chunks of their own. Rollup and
  // Rolldown leave some in the program's chunk, which a thread would then import.
  if (!/(?<![A-Za-z\d])[A-Z2-7]{8}\b/.test(specifier)) return undefined;
  const name = decodeURIComponent(pathname.slice(pathname.lastIndexOf("/")));
  return readBundle(entry.url)?.includes(name) === false ? entry : undefined;
}

function scriptFor(source: string, url: string): Entry | undefined {
  const [, init, exports] = /\(([\w$]+)\(\), ?([\w$]+)\)/.exec(source) ?? [];
  const wrapped = init && cutWrapped(readBundle(url) ?? "", init);
  if (!wrapped) return undefined;
  const body = `const $meta = { url: ${JSON.stringify(url)} }; ${asScript(wrapped)}`;
  return { url, script: `(require) => {${body}\nreturn ${init}(), ${exports};}` };
}

/** Undefined unless it is a local file. */
function readBundle(url: string): string | undefined {
  if (!url.startsWith("file:")) return undefined;
  try {
    return process.getBuiltinModule("node:fs").readFileSync(new URL(url), "utf8");
  } catch (cause) {
    const remedy = (cause as Error).name === "NotCapable" ? "; run Deno with --allow-read" : "";
    throw new Error(`it has to read the bundle${remedy}. ${(cause as Error).message}`, { cause });
  }
}

/** The start of the first helpers, which are methods of Object, up to the name of one of them. */
const HELPERS = /var [\w$]+ ?= ?Object\.(\w+(,|;\s*var )[\w$]+ ?= ?Object\.)*$/;

/** What follows the name of a wrapper, for a module that has no brace outside its functions. */
const WRAPPER = /([\w$]+)\((?:\{\s*"[^"]*"\(\)|\(\) ?=>) ?\{[^{}]*\}\s*\}?\);/;

/** The text up to the wrapper with this name, or undefined unless it is laid out as expected. */
function cutWrapped(text: string, init: string): string | undefined {
  const wrapper = declaration(init, WRAPPER.source).exec(text);
  const helper = wrapper && declaration(wrapper[1], "\\(").exec(text);
  if (wrapper === null || helper === null) return undefined;
  // The entry's exports need this helper, so every bundle has it.
  const known = text.lastIndexOf("defineProperty", helper.index);
  const helpers = HELPERS.exec(text.slice(Math.max(0, known - 200), Math.max(0, known)));
  if (helpers === null) return undefined;
  const start = known - helpers[0].length;
  // A banner comes before the helpers, and so does the program if this bundle was bundled again.
  // Of that, only the imports are kept, and the line breaks, for the sake of stack traces.
  const before = text.slice(0, start);
  const imports = before.match(IMPORT)?.join("").replaceAll("\n", " ") ?? "";
  return imports + before.replace(/[^\n]+/g, "") +
    text.slice(start, wrapper.index + wrapper[0].length);
}

function declaration(name: string, value: string): RegExp {
  return new RegExp(`(?:\\bvar |,)${name.replaceAll("$", "\\$")} ?= ?${value}`);
}

const IMPORT =
  /\bimport\b\s*(?:([\w$\s,*]*(?:\{[\w$\s,]*\})?)\s*from\s*)?("[^"\n]*")(?:\s*with\s*\{[^}]*\})?;/g;

/**
 * Takes out the syntax that only a module may have. Weft imports nothing but the runtime's own
 * modules. Any other import belongs to wrapped code of the program's, which is never called. The
 * words "such as" mark a message of Weft's that only mentions `import.meta`.
 */
function asScript(text: string): string {
  return text.replace(IMPORT, (statement, clause = "", specifier: string) => {
    const names: string[] = clause.replace(/\*\s*as\s/, "").match(/\{[^}]*\}|[\w$]+/g) ?? [];
    const bind = (name: string) =>
      `var ${name.replace(/\s+as\s+/g, ":").replace(/\s/g, "")} = require(${specifier}) ?? {};`;
    return names.map(bind).join("") + statement.replace(/[^\n]+/g, "");
  }).replace(/(?<!such as )\bimport\.meta\b/g, "$$meta");
}
