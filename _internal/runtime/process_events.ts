// Signals, the end of the program and unhandled rejections. Deno tells of them through its own API
// and the global scope, and Node and Bun through `process`.
import process from "node:process";
import { isMainThread } from "node:worker_threads";
import { deno, IS_BUN } from "./host.ts";

export type Signal = "SIGINT" | "SIGTERM";

/** The signals that ask a process to stop. Windows has no SIGTERM. */
export const STOP_SIGNALS: readonly Signal[] = process.platform === "win32"
  ? ["SIGINT"]
  : ["SIGINT", "SIGTERM"];

/** Node and Bun tell only the main thread of a signal. */
export const HEARS_SIGNALS: boolean = isMainThread || deno !== undefined;

/** Listens until the result is called. The listener does not keep the process alive. */
export function onSignal(signal: Signal, listener: () => void): () => void {
  if (deno === undefined) {
    process.on(signal, listener);
    return () => void process.off(signal, listener);
  }
  deno.addSignalListener(signal, listener);
  return () => deno!.removeSignalListener(signal, listener);
}

export function exit(code: number): never {
  return (deno ?? process).exit(code);
}

/** Node warns of a leak at the eleventh listener for one event, so these share one. */
const exitListeners = new Set<() => void>();

function callExitListeners(): void {
  for (const listener of exitListeners) listener();
}

/** Calls `listener` when the program or the worker thread ends, unless it has been removed. */
export function addExitListener(listener: () => void): void {
  if (deno !== undefined) return addEventListener("unload", listener);
  if (exitListeners.size === 0) process.on("exit", callExitListeners);
  exitListeners.add(listener);
}

export function removeExitListener(listener: () => void): void {
  if (deno !== undefined) return removeEventListener("unload", listener);
  if (exitListeners.delete(listener) && exitListeners.size === 0) {
    process.off("exit", callExitListeners);
  }
}

/**
 * Whether a rejection that only passes through, as in `then` or `Promise.all`, is reported in no
 * async context at all.
 */
export const LOSES_REJECTION_CONTEXT: boolean = IS_BUN;

/**
 * From now on, an unhandled rejection that `isHarmless` does not end the program. Any other is
 * treated as before. `isHarmless` is called in the async context of the rejected promise.
 */
export function excuseRejections(isHarmless: (reason: unknown) => boolean): void {
  if (deno !== undefined) {
    addEventListener("unhandledrejection", (event) => {
      if (isHarmless(event.reason)) event.preventDefault();
    });
  } else if (IS_BUN) excuseByListener(isHarmless);
  else excuseInEmit(isHarmless);
}

/**
 * Node takes any listener for the handler of every rejection, so adding one would hide real
 * failures. It asks `process.emit` whether there was one, and that can answer for each rejection.
 */
function excuseInEmit(isHarmless: (reason: unknown) => boolean): void {
  const emitter = process as { emit(...args: unknown[]): boolean };
  const { emit } = emitter;
  emitter.emit = function (...args) {
    return (args[0] === "unhandledRejection" && isHarmless(args[1])) || emit.apply(this, args);
  };
}

/** Marks the listeners of every copy of Weft in the program, and holds the test of each. */
const EXCUSES = Symbol.for("weft.excusesRejection");
type Excusing = { [EXCUSES]?: (reason: unknown) => boolean };

/**
 * Bun calls its listeners directly, and also takes any for a handler. So where the program has none
 * of its own, this one throws what is not harmless, which ends the program as Bun would have.
 */
function excuseByListener(isHarmless: (reason: unknown) => boolean): void {
  const listener = (reason: unknown) => {
    const all = process.listeners("unhandledRejection") as Excusing[];
    const isHandled = all.some((each) => each[EXCUSES]?.(reason) ?? true);
    if (!isHandled && all[0] === listener) throw reason;
  };
  // It comes first, so that it still sees a listener that was added with `once`.
  process.prependListener("unhandledRejection", Object.assign(listener, { [EXCUSES]: isHarmless }));
}
