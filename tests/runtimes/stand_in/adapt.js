// Turns a test, or a program that a test writes, into what a runtime can load. Weft's own files are
// never adapted.

/** An `npm:` specifier with a version, and the path after it. */
const NPM = /(["'])npm:((?:@[\w.-]+\/)?[\w.-]+@[\w.-]+)(\/[^"']*)?\1/g;

export const packagesOf = (source) => [...source.matchAll(NPM)].map((match) => match[2]);

/** The name under which `name@version` is installed. */
export const aliasOf = (specifier) => specifier.replace(/^@/, "").replace(/[@/]/g, "-");

/**
 * `transform` is esbuild's, and the result is a promise if that is the asynchronous one. `Deno` is
 * imported, and not made a global, so that Weft cannot see it. Node 22 has no `using`, so for that
 * runtime it is compiled away, as in a user's build.
 */
export function adapt(source, runtime, root, transform) {
  const from = (file) => `from "${root}/tests/runtimes/stand_in/${file}.js"; `;
  let code = source.replace(
    NPM,
    (_, quote, name, path = "") => quote + aliasOf(name) + path + quote,
  );
  // The imports share the first line, so that the lines keep their numbers.
  if (/\bDeno\./.test(code)) {
    code = `import { Deno } ${from(runtime.startsWith("deno") ? "deno" : "mod")}${code}`;
  }
  if (!/^node@?22/.test(runtime)) return code;
  if (/DisposableStack|SuppressedError/.test(code)) {
    code = `import { AsyncDisposableStack, DisposableStack, SuppressedError } ${
      from("disposal")
    }${code}`;
  }
  if (!/\busing \w+ (=|of) /.test(code)) return code;
  const result = transform(code, { loader: "ts", target: "node22" });
  return result.then?.(({ code }) => code) ?? result.code;
}
