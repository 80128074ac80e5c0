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
  /** Set on one that will be dropped when the fakes are removed. */
  readonly isFake?: boolean;
}

type TimerClass = new (...args: unknown[]) => NativeTimer;

/** A function that sets a timer, from a module in which it may be a fake for a time. */
function realTimer(
  kind: "Timeout" | "Immediate",
  directArguments: (ms?: number) => unknown[],
): (callback: () => void, ms?: number) => NativeTimer {
  type Functions = { set(callback: () => void, ms?: number): object; clear(timer: object): void };
  const current = () =>
    ({ set: timers[`set${kind}`], clear: timers[`clear${kind}`] }) as unknown as Functions;
  let real: Functions & { type: TimerClass } | undefined;

  function set(callback: () => void, ms?: number): NativeTimer {
    const functions = real ?? current();
    const timer = functions.set(callback, ms);
    // The mocks of `node:test` have the name of the real class, but none of its private fields.
    const isReal = real === undefined && timer.constructor.name === kind && "_destroyed" in timer;
    if (isReal && Symbol.dispose in timer) {
      real = { ...functions, type: timer.constructor as TimerClass };
    }
    if (real === undefined) {
      // Weft was loaded under fakes, and has to use them until it meets the real ones.
      return { isFake: true, ref() {}, unref() {}, [Symbol.dispose]: () => functions.clear(timer) };
    }
    if (timer instanceof real.type) return timer;
    functions.clear(timer);
    return new real.type(callback, ...directArguments(ms));
  }

  set(() => {}, 1)[Symbol.dispose]();
  return set;
}

const [NO_ARGUMENTS, REPEATS, IS_REFED] = [[], false, true];

export const setTimeout: (callback: () => void, ms: number) => NativeTimer = realTimer(
  "Timeout",
  (ms) => [ms, NO_ARGUMENTS, REPEATS, IS_REFED],
);
export const setImmediate: (callback: () => void) => NativeTimer = realTimer("Immediate", () => []);

/** sinon marks its fakes with their clock. */
export const nextTick: (callback: () => void) => void = "clock" in process.nextTick
  ? (callback) => process.nextTick(callback)
  : process.nextTick;

/** `performance.now()`: monotonic milliseconds since `TIME_ORIGIN`. */
export const elapsed: () => number = performance instanceof Performance
  ? performance.now.bind(performance)
  : () => performance.now();
export const TIME_ORIGIN: number = performance.timeOrigin;
