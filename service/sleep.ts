import { checkNumber } from "../_internal/check.ts";
import {
  currentClock,
  earlyRejection,
  failed,
  suspend,
  type WaitKind,
  type WaitOptions,
} from "./_core/mod.ts";

/** Options for {@linkcode sleepFor} and {@linkcode sleepUntil}. */
export interface SleepOptions {
  /** Ends the sleep, which rejects with `signal.reason`. */
  signal?: AbortSignal;
}

// A sleep is a wait for nothing, whose timeout is its success.
const SLEEP_FOR: WaitKind<void> = { name: "sleepFor", timer: "delay", onTimeout() {} };
const SLEEP_BRIEFLY: WaitKind<void> = { ...SLEEP_FOR, timer: "precise" };
const SLEEP_UNTIL: WaitKind<void> = { name: "sleepUntil", timer: "delay", onTimeout() {} };
const SLEEP_UNTIL_SOON: WaitKind<void> = { ...SLEEP_UNTIL, timer: "precise" };

function sleep(kind: WaitKind<void>, time: unknown, options: WaitOptions): Promise<void> {
  try {
    checkNumber("sleep", "the time", time);
  } catch (error) {
    return failed(error);
  }
  return earlyRejection(options) ?? suspend(kind, options).promise;
}

/**
 * Waits for at least `ms` milliseconds; zero or less lets the other ready fibers run. A sleep below
 * one millisecond keeps the event loop turning until it is over. An interrupted sleep leaves no
 * timer.
 */
export function sleepFor(ms: number, options?: SleepOptions): Promise<void> {
  return sleep(ms < 1 ? SLEEP_BRIEFLY : SLEEP_FOR, ms, { timeout: ms, signal: options?.signal });
}

/**
 * Waits until a Date, or a time on the scale of `Service.now()`. An interrupted sleep leaves no
 * timer.
 */
export function sleepUntil(time: number | Date, options?: SleepOptions): Promise<void> {
  const number = time instanceof Date ? time.getTime() : time;
  const isSoon = typeof time === "number" && time - currentClock().now() < 1;
  return sleep(isSoon ? SLEEP_UNTIL_SOON : SLEEP_UNTIL, number, {
    deadline: time,
    signal: options?.signal,
  });
}
