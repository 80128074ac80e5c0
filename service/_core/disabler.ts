import { currentFiber } from "./context.ts";
import { currentLimits } from "./time_limit.ts";

/** Holds interruption off until the result is disposed. `thisFiber` offers it to users. */
export function disableInterruption(): Disposable & { restore(): Disposable } {
  const fiber = currentFiber();
  // It also holds off the `withTimeout` blocks that it is in, and none that begins later.
  const limits = currentLimits();
  const count = (change: 1 | -1) => {
    fiber?.disableInterruption(change);
    for (const limit of limits) limit.disable(change);
  };
  // It is in force while nothing lifts it. Its disposal is a lift that is never taken back.
  let lifts = 0;
  const lift = (): Disposable => {
    if (lifts++ === 0) count(-1);
    let isLifted = true;
    return {
      [Symbol.dispose]() {
        if (isLifted && --lifts === 0) count(1);
        isLifted = false;
      },
    };
  };
  count(1);
  return { restore: lift, [Symbol.dispose]: () => void lift() };
}
