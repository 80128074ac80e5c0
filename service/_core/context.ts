import { type AsyncVariable, createAsyncVariable } from "../../_internal/runtime/async_variable.ts";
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
 * interrupted with the caller, and do not keep it in memory.
 */
export function outside<T>(fn: () => T, clock: Clock | undefined = context.get()?.clock): T {
  const frame = context.frameWith(clock?.isVirtual ? { clock, isAlive: false } : undefined);
  return context.enter(frame, fn);
}
