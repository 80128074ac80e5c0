// A function crosses threads as its source text.
import { isBundlerHelper, mayBeFromBundler } from "../../_internal/runtime/bundler_names.ts";
import { missingVariable } from "../../_internal/runtime/sharing.ts";
import { type Body, WorkerError } from "../_core/mod.ts";
import { workerError } from "./serializer/errors.ts";

type Compiled = (...args: unknown[]) => unknown;

const MAX_CACHED = 1_000;

export function sourceOf(fn: Body): string {
  const source = Function.prototype.toString.call(fn);
  if (!source.endsWith("{ [native code] }")) return source;
  throw new WorkerError(
    `Cannot send ${fn.name === "" ? "the function" : `"${fn.name}"`} to another thread: a native ` +
      "or bound function has no source. Wrap it, as in (x) => Math.sqrt(x), or use asyncModule()",
  );
}

/** Compiles and calls the functions that arrive from other threads. */
export class SourceRunner {
  readonly #cache = new Map<string, Compiled>();

  /** `scope` has the names that a function may use besides the globals. */
  constructor(private readonly scope: Record<string, unknown>) {}

  /** Calls the function with this source. Using an outer variable gives an error that says so. */
  readonly call = (source: string, args: unknown[]): unknown => {
    let fn = this.#cache.get(source);
    if (fn === undefined) {
      if (this.#cache.size >= MAX_CACHED) this.#cache.clear();
      this.#cache.set(source, fn = this.#compile(source));
    }
    try {
      const result = fn(...args);
      return result instanceof Promise ? result.catch((error) => explain(error, source)) : result;
    } catch (error) {
      explain(error, source);
    }
  };

  #compile(source: string): Compiled {
    try {
      return this.#evaluate(source) as Compiled;
    } catch {
      // A method is no expression until it stands in an object.
    }
    try {
      const holder = this.#evaluate(`{${source.replace(/^(async\s*)?#/, "$1")}}`) as object;
      return Reflect.get(holder, Reflect.ownKeys(holder)[0]);
    } catch (cause) {
      const what = "Cannot run a function that is not self-contained; use asyncModule()";
      throw workerError(what, cause);
    }
  }

  #evaluate(expression: string): unknown {
    const body = `"use strict"; return (${expression}\n);`;
    return new Function(...Object.keys(this.scope), body)(...Object.values(this.scope));
  }
}

function explain(error: unknown, source: string): never {
  const name = missingVariable(error);
  if (!name || !source.split(/[^\p{ID_Continue}$]+/u).includes(name)) throw error;
  if (isBundlerHelper(name, source)) {
    throw new WorkerError(
      `Cannot run a function that a bundler has rewritten to call its helper "${name}", which does ` +
        "not reach the other thread: move the function to a module, and use asyncModule()",
      { cause: error },
    );
  }
  const doubt = mayBeFromBundler(name)
    ? ". If you wrote no such name, a bundler or minifier has, for a helper or an import"
    : "";
  throw new WorkerError(
    `Cannot use the outer variable "${name}" on another thread, where only the function's source ` +
      `arrives: pass it as an argument, or use asyncModule()${doubt}`,
    { cause: error },
  );
}
