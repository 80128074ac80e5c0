import {
  type AsyncVariable,
  createAsyncVariable,
  type Frame,
} from "../../_internal/runtime/async_variable.ts";
import type { Clock } from "./clock.ts";
import type { FiberCore } from "./fiber_core.ts";
import type { TimeLimit } from "./time_limit.ts";

/** What follows code across `await`: a fiber, a `withTimeout` block, or a simulation's clock. */
export interface Context {
  readonly clock: Clock;
  /** Undefined once that fiber has ended. */
  readonly fiber: FiberCore | undefined;
  /** The limit of the innermost `withTimeout` block that has not ended. */
  readonly limit: TimeLimit | undefined;
  /** Whether the error is a cancellation that was thrown in this context. */
  hasThrown(error: unknown): boolean;
}

export const context: AsyncVariable<Context> = createAsyncVariable();

/** The running fiber. Callbacks that an ended fiber left behind count as outside any. */
export function currentFiber(): FiberCore | undefined {
  return context.get()?.fiber;
}

/**
 * Calls `fn` outside any fiber. Timers, listeners and promise callbacks made there are not
 * interrupted with the caller, and do not keep it in memory. They still have the caller's
 * AsyncLocalStorage values.
 */
export function outside<T>(fn: () => T, clock: Clock | undefined = context.get()?.clock): T {
  const frame = context.frameWith(
    clock?.isVirtual
      ? { clock, fiber: undefined, limit: undefined, hasThrown: () => false }
      : undefined,
  );
  return context.enter(frame, fn);
}

/**
 * Calls `fn` outside any fiber and simulation, and with no AsyncLocalStorage values. Whatever
 * serves many callers (a worker, a timer, a listener, a poll) is made here, so that it does not
 * carry the first caller's values to the others.
 */
export function inEmptyContext<T>(fn: () => T): T {
  return context.enterEmpty(fn);
}

/** The caller's AsyncLocalStorage values, for code that runs later on its behalf. */
export function captureContext(): Frame {
  return context.frameWith(undefined);
}

/** Calls `fn` outside any fiber, with the values that `captureContext` took. */
export function inContext<T>(frame: Frame, fn: () => T): T {
  return context.enter(frame, fn);
}
