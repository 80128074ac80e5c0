import { checkNumber, checkObject, checkSignal, mismatch } from "../_internal/check.ts";
import { keepingContext } from "../_internal/runtime/iterators.ts";
import {
  ALWAYS,
  type Clock,
  completed,
  currentClock,
  earlyRejection,
  type Timer,
  type WaitKind,
  WaitQueue,
} from "./_core/mod.ts";

type Step = IteratorResult<number, undefined>;

const NEXT: WaitKind<Step> = { name: "interval", isTimed: true };
const DONE: Step = Object.freeze({ done: true, value: undefined });

/** It has a timer only while somebody waits, and it is the wait that keeps the process alive. */
class Interval implements AsyncIterableIterator<number> {
  readonly #waiters = new WaitQueue<Step>({ keepsAlive: ALWAYS, withdrawn: () => this.#arm() });
  /** The clock and the time of the first `next()`. */
  #origin: { clock: Clock; time: number } | undefined;
  /** The number of the next tick. Times are multiplied out from it, so no error adds up. */
  #tick = 1;
  #timer: Timer | undefined;
  #isClosed = false;

  constructor(private readonly ms: number, private readonly options: { signal?: AbortSignal }) {}

  next(): Promise<Step> {
    const rejection = earlyRejection(this.options);
    if (rejection !== undefined) return rejection;
    if (this.#isClosed) return completed(DONE);
    const { clock } = this.#origin ??= { clock: currentClock(), time: currentClock().now() };
    if (this.#waiters.size === 0 && this.#due <= clock.now()) return completed(this.#takeTick());
    const step = this.#waiters.wait<Step>(NEXT, this.options);
    this.#arm();
    return step;
  }

  return(): Promise<Step> {
    this.#isClosed = true;
    this.#waiters.wakeAll(DONE);
    this.#arm();
    return Promise.resolve(DONE);
  }

  [Symbol.asyncIterator](): this {
    return keepingContext(this);
  }

  get #due(): number {
    return this.#origin!.time + this.#tick * this.ms;
  }

  #takeTick(): Step {
    const { clock, time } = this.#origin!;
    const value = this.#due;
    this.#tick = Math.max(this.#tick, Math.floor((clock.now() - time) / this.ms)) + 1;
    return { done: false, value };
  }

  /** Sets the timer if anybody waits, and clears it if nobody does. */
  #arm(): void {
    if (this.#waiters.size > 0 === (this.#timer !== undefined)) return;
    const { clock } = this.#origin!;
    if (this.#timer === undefined) {
      return clock.unrefTimer(this.#timer = clock.setTimer(this.#due, this.#fire, "delay"));
    }
    clock.clearTimer(this.#timer);
    this.#timer = undefined;
  }

  readonly #fire = (): void => {
    this.#timer = undefined;
    this.#waiters.wakeOne(this.#takeTick());
    this.#arm();
  };
}

/**
 * Ticks every `ms` from the first `next()`, without drift, and yields the time for which each tick
 * was due, on the scale of `Service.now()`. The first comes after `ms`. After an overrun one tick
 * comes at once, and the other missed ones are skipped.
 *
 * An interrupted wait takes no tick and leaves no timer. Once `signal` has aborted, the loop throws
 * its reason.
 *
 * ```ts
 * import { interval } from "@weft/weft";
 *
 * let ticks = 0;
 * for await (const due of interval(10)) {
 *   console.log(new Date(due));
 *   if (++ticks === 3) break;
 * }
 * ```
 */
export function interval(
  ms: number,
  options: { signal?: AbortSignal } = {},
): AsyncIterableIterator<number> {
  const action = "create an interval";
  checkNumber(action, "ms", ms);
  if (ms <= 0 || ms === Infinity) {
    throw new RangeError(mismatch(action, "ms", "finite and above zero", ms));
  }
  checkObject(action, "options", options, "{ signal }");
  checkSignal(action, options.signal);
  return new Interval(ms, { signal: options.signal });
}
