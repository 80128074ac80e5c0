import { checkNumber, checkObject, checkSignal } from "../../_internal/check.ts";
import type { Clock } from "./clock.ts";
import { currentClock } from "./real_clock.ts";

/**
 * Taken by every call that can wait. With both `timeout` and `deadline`, the earlier counts. A call
 * that need not wait succeeds even if its time has passed.
 */
export interface WaitOptions {
  /** Milliseconds, fractions allowed. Zero or less has expired; NaN is a RangeError. */
  timeout?: number;
  /** A Date, or a time on the scale of `Service.now()`. */
  deadline?: number | Date;
  /** Ends this one wait, which rejects with `signal.reason`. */
  signal?: AbortSignal;
}

/** Options for a call that cleans up: no interruption ends it. Recognised by identity. */
export const UNINTERRUPTIBLE: WaitOptions = Object.freeze({});

export function checkWaitOptions(options: WaitOptions): void {
  checkObject("wait", "options", options, "{ timeout: 100 }");
  const { timeout, deadline, signal } = options;
  if (timeout !== undefined) checkNumber("wait", "timeout", timeout);
  if (deadline !== undefined) {
    checkNumber("wait", "deadline", deadline instanceof Date ? deadline.getTime() : deadline);
  }
  checkSignal("wait", signal);
}

/** When a wait that starts now expires on `clock`: Infinity for never, -Infinity for at once. */
export function expiryOf({ timeout, deadline }: WaitOptions, clock: Clock): number {
  let delay = timeout ?? Infinity;
  if (deadline instanceof Date) delay = Math.min(delay, clock.timeUntil(deadline));
  else if (deadline !== undefined) {
    const untilDeadline = deadline - clock.now();
    // The deadline itself is kept, so that waits which share one expire in order of arrival.
    if (untilDeadline > 0 && untilDeadline <= delay) return deadline;
    delay = Math.min(delay, untilDeadline);
  }
  return delay === Infinity ? Infinity : delay <= 0 ? -Infinity : clock.after(delay);
}

/** The same options with the time fixed, for a call that waits several times in a row. */
export function withFixedDeadline(options: WaitOptions | undefined): WaitOptions | undefined {
  if (options === undefined || options === UNINTERRUPTIBLE) return options;
  return { deadline: expiryOf(options, currentClock()), signal: options.signal };
}
