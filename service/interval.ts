import { checkNumber, checkObject, checkSignal, mismatch } from "../_internal/check.ts";
import { completed, currentClock, earlyRejection, type WaitKind, WaitQueue } from "./_core/mod.ts";

type Step = IteratorResult<number, undefined>;

class Interval implements AsyncIterableIterator<number> {
  readonly #waiters = new WaitQueue<Step | undefined>({});
  #start: number | undefined;
  /** The number of the next tick. Times are multiplied out from it, so no error adds up. */
  #tick = 1;
  #isClosed = false;

  constructor(private readonly ms: number, private readonly signal: AbortSignal | undefined) {}

  async next(): Promise<Step> {
    const { ms, signal } = this;
    const clock = currentClock();
    while (true) {
      const rejection = earlyRejection({ signal });
      if (rejection !== undefined) return await rejection;
      if (this.#isClosed) return await completed({ done: true, value: undefined });
      const start = this.#start ??= clock.now();
      const tick = this.#tick;
      const due = start + tick * ms;
      // As in a sleep, the timeout is the success. Of calls that wait together, the first takes the
      // tick, and the others go round again.
      const onTimeout = (): Step | undefined => {
        if (this.#tick !== tick) return undefined;
        this.#tick = Math.max(tick, Math.floor((clock.now() - start) / ms)) + 1;
        return { done: false, value: due };
      };
      const kind: WaitKind<Step | undefined> = { name: "interval", timer: "delay", onTimeout };
      const step = await this.#waiters.wait(kind, { deadline: due, signal });
      if (step !== undefined) return step;
    }
  }

  return(): Promise<Step> {
    this.#isClosed = true;
    this.#waiters.wakeAll({ done: true, value: undefined });
    return Promise.resolve({ done: true, value: undefined });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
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
  return new Interval(ms, options.signal);
}
