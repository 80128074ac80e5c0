import process from "node:process";
import { IS_BUN } from "./host.ts";

/**
 * The `ws` package, given what importing it gave. Bun answers that name with an imitation that has
 * no limits and no backpressure, so there the package's own file is loaded by its path.
 */
export function realWs(imported: unknown): unknown {
  if (!IS_BUN) return imported;
  const require = process.getBuiltinModule("node:module").createRequire(import.meta.url);
  try {
    return require(require.resolve("ws/package.json").replace(/package\.json$/, "index.js"));
  } catch (cause) {
    const message = "Cannot load socketEngine: on Bun it needs the ws package; run `bun add ws`";
    throw new Error(message, { cause });
  }
}
