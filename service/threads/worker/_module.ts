import { outside, WorkerError } from "../../_core/mod.ts";
import { interruptible } from "../../interruptible.ts";
import { workerError } from "../_error_form.ts";

type Exports = Record<string, unknown>;

const loaded = new Map<string, Exports>();

/** Calls an export of a module, which is imported first if need be. */
export function callExport(url: string, name: string, args: unknown[]): unknown {
  const exports = loaded.get(url);
  if (exports === undefined) {
    return interruptible(() => load(url)).then(() => callExport(url, name, args));
  }
  const fn = exports[name];
  if (typeof fn === "function") return fn(...args);
  const others = Object.keys(exports).filter((key) => typeof exports[key] === "function");
  throw new WorkerError(
    `Cannot call "${name}" of ${url}: it exports no such function; it has ` +
      (others.join(", ") || "none"),
  );
}

async function load(url: string): Promise<void> {
  try {
    // Outside the fiber, so that the module's top-level code does not count as part of one task.
    loaded.set(url, await outside(() => import(url)));
  } catch (cause) {
    throw workerError(`Cannot import ${url}`, cause);
  }
}
