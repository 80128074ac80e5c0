import {
  earlyRejection,
  inEmptyContext,
  suspend,
  type WaitKind,
  WorkerError,
} from "../../_core/mod.ts";
import { workerError } from "../serializer/errors.ts";

type Exports = Record<string, unknown>;

const IMPORT: WaitKind<void> = { name: "import", isExternal: true };

const loaded = new Map<string, Exports>();

/**
 * Calls an export of a module, which is imported first if need be. `around` wraps only the call, so
 * it can use what the module sets up as it loads.
 */
export function callExport(
  url: string,
  name: string,
  args: unknown[],
  around?: (call: () => unknown) => unknown,
): unknown {
  const exports = loaded.get(url);
  if (exports === undefined) {
    return (earlyRejection(undefined) ?? load(url)).then(() => callExport(url, name, args, around));
  }
  const fn = exports[name];
  if (typeof fn === "function") return around ? around(() => fn(...args)) : fn(...args);
  const others = Object.keys(exports).filter((key) => typeof exports[key] === "function");
  throw new WorkerError(
    `Cannot call "${name}" of ${url}: it exports no such function; it has ` +
      (others.join(", ") || "none"),
  );
}

function load(url: string): Promise<void> {
  const wait = suspend(IMPORT, undefined);
  // Outside the task, so that the module's top-level code does not count as part of it.
  inEmptyContext(() => import(url)).then(
    (exports) => (loaded.set(url, exports), wait.wake()),
    (cause) => wait.fail(workerError(`Cannot import ${url}`, cause)),
  );
  return wait.promise;
}
