import {
  type AsyncVariable,
  createAsyncVariable,
  type Frame,
} from "../../_internal/runtime/async_variable.ts";
import type { Clock } from "./clock.ts";
import type { FiberCore } from "./fiber_core.ts";

/** What follows code across `await`: a fiber, or in a simulation's own callbacks just its clock. */
export interface Context {
  readonly clock: Clock;
  /** True only for a fiber that has not ended. */
  readonly isAlive: boolean;
}

export const context: AsyncVariable<Context> = createAsyncVariable();

/** The running fiber. Callbacks that an ended fiber left behind count as outside any. */
export function currentFiber(): FiberCore | undefined {
  const current = context.get();
  return current?.isAlive ? current as FiberCore : undefined;
}

/**
 * Calls `fn` outside any fiber. Timers, listeners and promise callbacks made there are not
 * interrupted with the caller, and do not keep it in memory. They still have the caller's
 * AsyncLocalStorage values.
 */
export function outside<T>(fn: () => T, clock: Clock | undefined = context.get()?.clock): T {
  const frame = context.frameWith(clock?.isVirtual ? { clock, isAlive: false } : undefined);
  return context.enter(frame, fn);
}

/**
 * Calls `fn` outside any fiber and simulation, and with no AsyncLocalStorage values. Whatever serves
 * many callers (a worker, a timer, a listener, a poll) is made here, so that it does not carry the
 * first caller's values to the others.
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
