// The runtime's timers and monotonic clock, as they were when Weft was loaded. Fake timers replace
// these functions, and drop whatever is still scheduled when they are removed. All of Weft's timers
// share one native timer, so losing that one would stop every later sleep and timeout.
import process from "node:process";
import timers from "node:timers";

export const setTimeout: typeof timers.setTimeout = timers.setTimeout;
export const clearTimeout: typeof timers.clearTimeout = timers.clearTimeout;
export const setImmediate: typeof timers.setImmediate = timers.setImmediate;
export const clearImmediate: typeof timers.clearImmediate = timers.clearImmediate;
export const nextTick: (callback: () => void) => void = process.nextTick;

/** `performance.now()`: monotonic milliseconds since `TIME_ORIGIN`. */
export const elapsed: () => number = performance.now.bind(performance);
export const TIME_ORIGIN: number = performance.timeOrigin;
