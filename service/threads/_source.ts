// A function crosses threads as its source text.
import { WorkerError } from "../_core/mod.ts";
import { getCurrentService } from "../current_service.ts";
import { sleepFor } from "../sleep.ts";
import { thisFiber } from "../this_fiber.ts";
import { workerError } from "./_error_form.ts";
import type { Callback } from "./_parcel.ts";
import { continueWith } from "./continuation.ts";
import { getThreadId } from "./thread_id.ts";
import { transfer } from "./transfer.ts";

type Compiled = (...args: unknown[]) => unknown;

/** What a function may use besides the globals. */
const SCOPE = { continueWith, getCurrentService, getThreadId, sleepFor, thisFiber, transfer };
const MAX_CACHED = 1_000;

const cache = new Map<string, Compiled>();

export function sourceOf(fn: Callback): string {
  const source = Function.prototype.toString.call(fn);
  if (!source.endsWith("{ [native code] }")) return source;
  throw new WorkerError(
    `Cannot send ${fn.name === "" ? "the function" : `"${fn.name}"`} to another thread: a native ` +
      "or bound function has no source. Wrap it, as in (x) => Math.sqrt(x), or use asyncModule()",
  );
}

/** Calls the function with this source. Using an outer variable gives an error that says so. */
export function callSource(source: string, args: unknown[]): unknown {
  let fn = cache.get(source);
  if (fn === undefined) {
    if (cache.size >= MAX_CACHED) cache.clear();
    cache.set(source, fn = compile(source));
  }
  try {
    const result = fn(...args);
    return result instanceof Promise ? result.catch((error) => explain(error, source)) : result;
  } catch (error) {
    explain(error, source);
  }
}

function evaluate(expression: string): unknown {
  const body = `"use strict"; return (${expression}\n);`;
  return new Function(...Object.keys(SCOPE), body)(...Object.values(SCOPE));
}

function compile(source: string): Compiled {
  try {
    return evaluate(source) as Compiled;
  } catch {
    // A method is no expression until it stands in an object.
  }
  try {
    const holder = evaluate(`{${source.replace(/^(async\s*)?#/, "$1")}}`) as object;
    return Reflect.get(holder, Reflect.ownKeys(holder)[0]);
  } catch (cause) {
    throw workerError("Cannot run a function that is not self-contained; use asyncModule()", cause);
  }
}

function explain(error: unknown, source: string): never {
  const name = error instanceof ReferenceError && /^(\S+) is not defined$/.exec(error.message)?.[1];
  if (!name || !source.split(/[^\p{ID_Continue}$]+/u).includes(name)) throw error;
  throw new WorkerError(
    `Cannot use the outer variable "${name}" on another thread, where only the function's source ` +
      "arrives: pass it as an argument, or use asyncModule()",
    { cause: error },
  );
}
