// How a waiting call ends when it does not have to wait.
import { context, currentFiber } from "./context.ts";
import type { FiberCore } from "./fiber_core.ts";
import { throwLocated } from "./locate.ts";
import { interruptionPoint } from "./time_limit.ts";
import { checkSliceNext, nextTurn, sliceIsOver } from "./time_slice.ts";
import { suspend, Wait } from "./wait.ts";
import { checkWaitOptions, UNINTERRUPTIBLE, type WaitOptions } from "./wait_options.ts";
import { takeYieldRequest } from "./yield_request.ts";

/**
 * The rejection that a waiting call owes before it does anything: for bad options, a pending
 * interruption or an aborted signal. Undefined if the call may go on.
 */
export function earlyRejection(options: WaitOptions | undefined): Promise<never> | undefined {
  // With no options and no `withTimeout` block, only an interruption can be owed. Few calls get
  // past this test, and it is short enough for the compiler to inline.
  const current = context.get();
  const isPlain = options === undefined && current?.limit === undefined;
  return isPlain && !current?.fiber?.interruptionRequested ? undefined : findRejection(options);
}

function findRejection(options: WaitOptions | undefined): Promise<never> | undefined {
  if (options === UNINTERRUPTIBLE) return undefined;
  try {
    if (options !== undefined) checkWaitOptions(options);
    interruptionPoint();
    options?.signal?.throwIfAborted();
  } catch (error) {
    return failed(error);
  }
}

const RESOLVED = Promise.resolve();

/**
 * The result of a call that did not have to wait. It gives way if the time slice is spent. A hot
 * caller may pass a promise of `value` that it keeps for all its calls.
 */
export function completed<T>(value: T, resolved?: Promise<T>): Promise<T> {
  const fiber = currentFiber();
  const request = takeYieldRequest(fiber);
  if (request !== undefined) {
    return request === "yield" ? yieldToAll(fiber, value) : Promise.resolve(value);
  }
  const isSimulated = fiber !== undefined && fiber.clock.isVirtual;
  if (isSimulated ? fiber.clock.preempts() : sliceIsOver()) return giveWay(fiber, value);
  return resolved ?? (value === undefined ? RESOLVED as Promise<T> : Promise.resolve(value));
}

function giveWay<T>(fiber: FiberCore | undefined, value: T): Promise<T> {
  if (fiber === undefined) return nextTurn().then(() => value);
  const pause = fiber.clock.isVirtual ? undefined : fiber.service.scheduler.pause(fiber);
  return pause?.then(() => value) ?? requeue(value);
}

/**
 * The rejection of a call that failed without waiting. It gives way as `completed` does, so that a
 * loop which catches such errors and tries again does not block the event loop.
 */
export function failed(error: unknown): Promise<never> {
  return completed(undefined).then(() => throwLocated(error));
}

const YIELD = { name: "thisFiber.yield" };

/** Sends the running fiber to the back of the ready queue. */
export function requeue<T>(value: T): Promise<T> {
  checkSliceNext();
  const wait = new Wait<T>(YIELD, undefined, undefined);
  wait.wake(value);
  return wait.promise;
}

/** A turn of the event loop lets in other services too, and code outside any fiber. */
function yieldToAll<T>(fiber: FiberCore | undefined, value: T): Promise<T> {
  // What outlived stop() must not keep the event loop turning.
  if (fiber?.service.isAbandoned) return requeue(value);
  const wait = suspend<T>(YIELD, UNINTERRUPTIBLE);
  if (fiber?.clock.isVirtual) fiber.clock.defer(() => wait.wake(value));
  else nextTurn().then(() => wait.wake(value));
  return wait.promise;
}
