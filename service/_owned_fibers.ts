// A call of `mapConcurrent` owns the fibers and tasks that it starts and then waits for. An async
// function that returns a fiber only awaits it, so that returning one looks the same from here.
import {
  currentFiber,
  type FiberCore,
  interruptionPoint,
  takeOver,
  UNINTERRUPTIBLE,
  type WaitKind,
} from "./_core/mod.ts";

const JOIN: WaitKind<FiberCore> = { name: "join" };

/** The call that started each such fiber. */
const starters = new WeakMap<FiberCore, FiberCore>();

/** Notes that the running fiber has started this one, if it is a call. */
export function noteStarted(fiber: FiberCore): FiberCore {
  const starter = currentFiber();
  if (starter?.ownsWhatItAwaits) starters.set(fiber, starter);
  return fiber;
}

export function isOwnedByCaller(fiber: FiberCore): boolean {
  const caller = currentFiber();
  return caller !== undefined && caller.ownsWhatItAwaits && starters.get(fiber) === caller;
}

/** Joins a fiber that is cancelled with the running one, which then waits for its clean-up. */
export async function joinAsChild(fiber: FiberCore): Promise<unknown> {
  const call = currentFiber()!;
  if (fiber.isAlive) fiber.ending.subscribe(() => fiber.claim());
  takeOver(call, fiber);
  try {
    interruptionPoint();
    if (fiber.isAlive) await fiber.ending.wait(JOIN, undefined);
  } catch (interruption) {
    fiber.cancel();
    if (fiber.isAlive) await fiber.ending.wait(JOIN, UNINTERRUPTIBLE);
    if (!fiber.hasFailed) throw interruption;
  }
  fiber.collect();
  // The fiber's service has stopped, and the call is outside it. That is no failure of the call's.
  if (fiber.wasStopped && !fiber.hasFailed) call.cancelSelf();
  if (fiber.threw) throw fiber.outcome;
  return fiber.outcome;
}
