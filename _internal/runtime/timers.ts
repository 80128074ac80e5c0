// The runtime's real timers and monotonic clock, whatever fake ones a test has installed. Fake
// timers drop what is still scheduled when they are removed. All of Weft's timers share one native
// timer, so losing that one would stop every later sleep and timeout.
//
// Most libraries replace the functions, so these are taken when Weft is loaded. The mocks of
// `node:test` sit inside Deno's own functions, so a fake timer from there is made again directly.
import process from "node:process";
import timers from "node:timers";

/** Disposal cancels it. */
export interface NativeTimer extends Disposable {
  ref(): unknown;
  unref(): unknown;
}

type TimerClass = new (...args: unknown[]) => NativeTimer;

const real = { ...timers };

function classOf(timer: NativeTimer): TimerClass {
  timer[Symbol.dispose]();
  return timer.constructor as TimerClass;
}

const Timeout = classOf(real.setTimeout(() => {}, 1));
const Immediate = classOf(real.setImmediate(() => {}));

export function setTimeout(callback: () => void, ms: number): NativeTimer {
  const timer: unknown = real.setTimeout(callback, ms);
  if (timer instanceof Timeout) return timer;
  real.clearTimeout(timer as NodeJS.Timeout);
  const [args, repeats, isRefed] = [[], false, true];
  return new Timeout(callback, ms, args, repeats, isRefed);
}

export function setImmediate(callback: () => void): NativeTimer {
  const timer: unknown = real.setImmediate(callback);
  if (timer instanceof Immediate) return timer;
  real.clearImmediate(timer as NodeJS.Immediate);
  return new Immediate(callback);
}

export const nextTick: (callback: () => void) => void = process.nextTick;

/** `performance.now()`: monotonic milliseconds since `TIME_ORIGIN`. */
export const elapsed: () => number = performance.now.bind(performance);
export const TIME_ORIGIN: number = performance.timeOrigin;
