import type { Clock } from "./clock.ts";

/** Resolves with `work` or at `time`, whichever is first. `work` must not reject. */
export function within(clock: Clock, time: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = clock.setTimer(time, resolve);
    work.then(() => {
      clock.clearTimer(timer);
      resolve();
    });
  });
}
