// Times the turns of fibers. The scheduler sees only those that follow one of Weft's waits, while
// most long ones follow some other `await`, such as that of a request's body. So every promise
// callback is timed through the runtime's promise hooks, and charged to the fiber in whose context
// it runs. A fiber's charges add up during a round, which lasts until no promise callback is left
// and the event loop can go on.
//
// Without hooks, a turn is timed from when the scheduler resumes the fiber.
import { installPromiseHooks } from "../../../_internal/runtime/promise_hooks.ts";
import { elapsed, nextTick } from "../../../_internal/runtime/timers.ts";
import { currentFiber } from "../context.ts";
import type { FiberTrace } from "./fiber_trace.ts";
import * as awaits from "./foreign_awaits.ts";

/** The fiber whose code runs now, and since when. */
let running: FiberTrace | undefined;
let since = 0;
let round = 0;
let isRoundOpen = false;

let services = 0;
let removeHooks: (() => void) | undefined;

/** Counts a service with `diagnostics` in or out. The hooks are installed while there is one. */
export function countService(change: 1 | -1): void {
  services += change;
  if (services > 0) removeHooks ??= installPromiseHooks({ init, before, after, settled });
  else {
    removeHooks?.();
    removeHooks = running = undefined;
  }
}

/** Charges the running fiber for its time so far. The stack is that of its code, if any runs. */
export function checkpoint(): void {
  if (running === undefined) return;
  const trace = running;
  const now = elapsed();
  trace.busy += now - since;
  trace.ranUntil = since = now;
  trace.fiber.service.diagnostics?.charged(trace);
}

/** Notes whose code runs from now on, and returns whose did. */
export function switchTo(trace: FiberTrace | undefined): FiberTrace | undefined {
  const previous = running;
  checkpoint();
  running = trace;
  if (trace === undefined) return previous;
  if (previous === undefined) since = elapsed();
  if (!isRoundOpen) {
    isRoundOpen = true;
    round++;
    nextTick(closeRound);
  }
  if (trace.round !== round) trace.busy = 0;
  trace.round = round;
  return previous;
}

/** The scheduler gives a fiber its turn, or with undefined takes it back. Hooks know better. */
export function switchWithoutHooks(trace: FiberTrace | undefined): void {
  if (removeHooks === undefined) switchTo(trace);
}

function closeRound(): void {
  switchTo(undefined);
  isRoundOpen = false;
}

function before(promise: object): void {
  const fiber = currentFiber();
  const diagnostics = fiber?.service.diagnostics;
  if (diagnostics === undefined) return;
  const trace = diagnostics.traceOf(fiber!);
  switchTo(trace);
  if (awaits.callbackBegins(trace, promise)) diagnostics.changed(fiber!);
}

function after(): void {
  if (running === undefined) return;
  switchTo(undefined);
  awaits.callbackEnded();
}

// The first promise that a fiber makes or settles after a long stretch shows where that ended.
function init(promise: object, parent: object | undefined): void {
  if (running === undefined) return;
  checkpoint();
  if (currentFiber() === running.fiber) awaits.promiseMade(running, promise, parent);
}

function settled(promise: object): void {
  if (running === undefined) return;
  checkpoint();
  awaits.promiseSettled(running, promise);
}
