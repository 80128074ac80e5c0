import { checkFunction } from "../_internal/check.ts";
import {
  currentFiber,
  currentLimits,
  disableInterruption,
  earlyRejection,
  type FiberCore,
  interruptionPoint,
  nextTurn,
  requeue,
} from "./_core/mod.ts";
import { type Fiber, handleOf } from "./fiber.ts";

/** Holds interruption off until it is disposed. */
export interface InterruptionDisabler extends Disposable {
  /** Lifts this one disabler until the result is disposed. Outer ones stay in force. */
  restore(): Disposable;
}

/** The type of {@linkcode thisFiber}. */
export interface ThisFiber {
  /** The running fiber's id. Undefined outside a fiber. */
  readonly id: number | undefined;
  /** The running fiber. Undefined outside a fiber. */
  readonly current: Fiber<unknown> | undefined;
  /** False while a `disableInterruption()` is in force, and outside a fiber. */
  readonly interruptionEnabled: boolean;
  /** Whether the next enabled interruption point will throw. */
  readonly interruptionRequested: boolean;
  /** Lets the other ready fibers run. It is an interruption point. */
  yield(): Promise<void>;
  /** Cancels the running fiber, and throws its FiberInterruptedError at once. */
  cancel(): never;
  /**
   * Throws if an interruption is pending and enabled, or a `withTimeout` is over. It never waits.
   */
  interruptionPoint(): void;
  /** Runs when the fiber ends, however it ends, last added first, with interruption disabled. */
  atExit(fn: () => unknown): void;
  /**
   * `using off = thisFiber.disableInterruption()`, and inside it `using on = off.restore()`. Both
   * nest. An interruption that comes meanwhile stays pending.
   */
  disableInterruption(): InterruptionDisabler;
}

function requireFiber(method: string): FiberCore {
  const fiber = currentFiber();
  if (fiber !== undefined) return fiber;
  throw new Error(
    `Cannot call thisFiber.${method}() outside a fiber: start this code with service.execute()`,
  );
}

/**
 * The running fiber, seen from inside.
 *
 * ```ts
 * import { Service, sleepFor, thisFiber } from "@weft/weft";
 *
 * await using service = new Service();
 * await service.execute(async () => {
 *   thisFiber.atExit(() => console.log("cleaned up"));
 *   using _off = thisFiber.disableInterruption();
 *   await sleepFor(1); // Nothing interrupts this.
 * });
 * ```
 */
export const thisFiber: ThisFiber = {
  get id() {
    return currentFiber()?.id;
  },
  get current() {
    const fiber = currentFiber();
    return fiber && handleOf(fiber);
  },
  get interruptionEnabled() {
    return currentFiber()?.interruptionEnabled ?? false;
  },
  get interruptionRequested() {
    return currentFiber()?.askIfInterrupted() ?? false;
  },
  yield() {
    return earlyRejection(undefined) ??
      (currentFiber() === undefined ? nextTurn() : requeue(undefined));
  },
  cancel() {
    return requireFiber("cancel").cancelSelf();
  },
  interruptionPoint() {
    // A loop that never waits gives no timer a chance to fire.
    for (const limit of currentLimits()) limit.expireIfDue();
    interruptionPoint();
  },
  atExit(fn) {
    checkFunction("add an exit hook", "fn", fn);
    requireFiber("atExit").addExitHook(fn);
  },
  disableInterruption,
};
