// A fiber that waits for a lock may have work beside it that Weft does not know of: a race with a
// native timer, or a second async function that holds the lock during a `fetch`. Such a fiber is
// not stuck. The promise hooks show each promise that a fiber awaits, and it remains to tell the
// foreign ones from its own, which only pass on what its code does:
//
// - the promise of one of Weft's waits;
// - one that an `await` or `then` of the fiber made;
// - that of an async function, `Promise.all` or `Promise.race`. The hooks do not name these, but
//   within one callback such a promise is made, awaits another, and is then awaited or returned.
//
// Any other counts as foreign, and so does every promise of another fiber. A mistake in that
// direction only delays a report.
import type { FiberTrace } from "./fiber_trace.ts";
import { OpenAwaits } from "./open_awaits.ts";

/**
 * - `"derived"`: made by an `await` or `then` whose callback has yet to run.
 * - `"left"`: it has awaited another, and is the fiber's own if it turns out to have been returned.
 * - `unless`: an async function that made a promise before its first `await`, which was then put
 *   down to that promise. If that is the fiber's own, it was a combinator and this one is foreign.
 */
export type PromiseKind = "own" | "derived" | "left" | { unless: object };

/** A promise from this callback that is neither settled nor awaited. */
interface Unawaited {
  readonly promise: object;
  /** A fiber may start inside another's callback. */
  readonly trace: FiberTrace;
  /** Whether it has awaited a promise, and whether that was older, as in `Promise.all`. */
  hasAwaited?: "newer" | "older";
}

/** How far down a promise is looked for. One that lies deeper is taken for foreign. */
const MAX_DEPTH = 64;

// The state of the running callback.
const unawaited: Unawaited[] = [];
/** What the `await` behind it was recorded as waiting for. */
let cause: object | undefined;
/** The promise that it ties to another, or to a thenable, with which that one was resolved. */
let adopter: object | undefined;
/** The newest promise, if that is derived. */
let newest: object | undefined;

function isOwn({ kinds }: FiberTrace, promise: object): boolean {
  const kind = kinds.get(promise);
  if (typeof kind === "object") return kinds.get(kind.unless) !== "own";
  return kind === "own" || kind === "derived";
}

/** Whether the fiber awaits anything besides Weft's waits. False on a runtime without hooks. */
export function awaitsForeignWork(trace: FiberTrace): boolean {
  return trace.awaited?.values().some((promise) => !isOwn(trace, promise)) === true;
}

export function promiseMade(trace: FiberTrace, promise: object, parent: object | undefined): void {
  newest = parent && promise;
  if (parent === undefined) return void unawaited.push({ promise, trace });
  const { kinds } = trace;
  kinds.set(promise, "derived");
  if (adopter !== undefined) kinds.set(adopter, "own");
  noteAwait(trace, parent);
  const kind = kinds.get(parent);
  if (kind === "left" && adopter !== undefined) kinds.set(parent, "own");
  else if (kind !== "own" && kind !== "derived") {
    (trace.awaited ??= new OpenAwaits()).add(promise, parent);
  }
}

/** Works out who awaits the promise, and whether that had awaited another itself. */
function noteAwait(trace: FiberTrace, promise: object): void {
  const { kinds } = trace;
  const index = indexOf(promise);
  const top = unawaited.at(-1);
  if (index < 0) {
    if (top !== undefined) top.hasAwaited ??= "newer";
    return;
  }
  const [awaited] = unawaited.splice(index, 1);
  if (awaited.hasAwaited !== undefined) awaited.trace.kinds.set(promise, "own");
  // A combinator is made after the promises that it awaits, and an async function before them.
  if (top !== awaited && top!.hasAwaited !== "newer") return void (top!.hasAwaited = "older");
  if (index > 0) unawaited[index - 1].hasAwaited ??= "newer";
  if (top !== awaited && !kinds.has(promise)) kinds.set(promise, { unless: top!.promise });
}

export function promiseSettled(trace: FiberTrace, promise: object): void {
  if (promise !== newest) return remove(promise);
  // To await a plain value, V8 wraps it in a promise whose parent is the async function's own.
  const own = trace.awaited?.take(promise);
  if (own !== undefined) trace.kinds.set(own, "own");
}

export function waitOpened({ kinds }: FiberTrace, promise: object): void {
  remove(promise);
  kinds.set(promise, "own");
  // `await fiber` is wrapped in the same way, and opens its join in the wrapper's callback.
  if (cause !== undefined) kinds.set(cause, "own");
  if (adopter !== undefined) kinds.set(adopter, "own");
}

/** Whether the callback ends an `await` that may have been foreign. */
export function callbackBegins(trace: FiberTrace, promise: object): boolean {
  // An adopter is the fiber's own only once it is seen to follow a promise or a wait. A thenable
  // may instead keep its callbacks, and call them from a native timer.
  if (trace.kinds.get(promise) === "derived") trace.kinds.set(promise, "own");
  else adopter = promise;
  cause = trace.awaited?.take(promise);
  return cause !== undefined;
}

export function callbackEnded(): void {
  for (let left; (left = unawaited.pop()) !== undefined;) {
    if (left.hasAwaited !== undefined) left.trace.kinds.set(left.promise, "left");
  }
  cause = newest = adopter = undefined;
}

function indexOf(promise: object): number {
  const end = Math.max(0, unawaited.length - MAX_DEPTH);
  for (let index = unawaited.length - 1; index >= end; index--) {
    if (unawaited[index].promise === promise) return index;
  }
  return -1;
}

function remove(promise: object): void {
  const index = indexOf(promise);
  if (index >= 0) unawaited.splice(index, 1);
}
