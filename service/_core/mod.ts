// The door of the core. Code outside this folder imports the core through this file alone, so it
// is the list of all that the author of a primitive may touch.

// Waiting. Most primitives need nothing beyond this group.
export { completed, earlyRejection, failed, requeue } from "./at_once.ts";
export type { Entry } from "./entry.ts";
export { suspend, Wait } from "./wait.ts";
export {
  checkWaitOptions,
  UNINTERRUPTIBLE,
  type WaitOptions,
  withFixedDeadline,
} from "./wait_options.ts";
export { WaitQueue } from "./wait_queue.ts";
export type { WaitKind, WaitTarget } from "./wait_types.ts";

// Fibers, and the context in which code runs.
export { captureContext, currentFiber, inContext, inEmptyContext, outside } from "./context.ts";
export { describe, listFibers, mainWait, outline } from "./describe.ts";
export { disableInterruption } from "./disabler.ts";
export { FiberInterruptedError, ServiceStoppedError, TimeoutError, WorkerError } from "./errors.ts";
export { type Body, FiberCore } from "./fiber_core.ts";
export type { FiberInfo, FiberOptions, FiberState } from "./fiber_types.ts";
export {
  isInterruptionOf,
  isOnly,
  pollInterruptions,
  setInterruptionPoll,
} from "./interruptions.ts";
export { getLocal, inheritLocals, setLocal } from "./locals.ts";
export { locate, throwLocated, timeoutError } from "./locate.ts";
export { adopt, disown, isShielded, takeOver } from "./tree.ts";
export { MAX_UNCOLLECTED } from "./uncollected.ts";
export { isOwnCancellation } from "./unhandled.ts";

// Time, signals and the event loop.
export { type AbortWatcher, unwatchAbort, watchAbort } from "./abort.ts";
export { Clock, type Timer } from "./clock.ts";
export { currentClock, realClock } from "./real_clock.ts";
export { currentLimits, interruptionPoint, TimeLimit } from "./time_limit.ts";
export { watchLoopDelay } from "./loop_delay.ts";
export { ALWAYS, HoldGroup, ProcessHold } from "./keep_alive.ts";
export { microtasksDone, nextTurn, sliceIsOver, turnIsPending } from "./time_slice.ts";
export { exemptFromYield, requestYield } from "./yield_request.ts";
export { within } from "./within.ts";

// Services, and the servers and threads that stop with them.
export { type Resource, ServiceCore, stoppedError } from "./service_core.ts";
export { cleanUpReserve } from "./shutdown.ts";

// Telling `diagnostics/` of requests, tasks, jobs and refusals.
export type {
  Observation,
  ObservedRequest,
  Observer,
  Operations,
  Refusal,
  Relay,
} from "./observer_types.ts";
export {
  addObserver,
  beginOperation,
  callWrapped,
  hasObservers,
  noteRefusal,
  observed,
  type Operation,
} from "./observers.ts";

// What the `diagnostics` option records.
export { Diagnostics } from "./diagnostics/diagnostics.ts";
export type { Deadlock, Finding, Stall } from "./diagnostics/findings.ts";
