// The wait of `popMany`. It stands in the queue of poppers like any other. While it lingers, the
// values stay in the channel and later poppers stay behind it, so that withdrawing it has nothing
// to give back.
import { checkInteger, checkNumber, mismatch } from "../_internal/check.ts";
import {
  currentClock,
  earlyRejection,
  failed,
  type Timer,
  Wait,
  type WaitOptions,
  type WaitQueue,
} from "../service/_core/mod.ts";
import { type Popped, type StillWants, TIMEOUT } from "./_receiver.ts";
import type { PopResult } from "./channel.ts";

type BatchResult<T> = PopResult<T[], "closed" | "timeout">;

const POP_MANY = { name: "popMany" };

/** `earlyRejection`, and before it the checks of what only `popMany` takes. */
export function batchRejection(
  max: number,
  options: (WaitOptions & { linger?: number }) | undefined,
): Promise<never> | undefined {
  const action = "call popMany";
  const linger = options?.linger;
  try {
    checkInteger(action, "max", max, 1);
    if (linger !== undefined) checkNumber(action, "linger", linger);
    if (linger! < 0) throw new RangeError(mismatch(action, "linger", "at least 0", linger));
  } catch (error) {
    return failed(error);
  }
  return earlyRejection(options);
}

/**
 * Whether `popMany` takes the `available` values now and does not linger for more. `isFinal` says
 * that the channel is full or closed.
 */
export function isBatchReady(
  available: number,
  max: number,
  linger: number,
  isFinal: boolean,
): boolean {
  return linger === 0 || available >= max || isFinal;
}

export class BatchWait<T> extends Wait<Popped<T> | BatchResult<T>, BatchResult<T>> {
  readonly max: number;
  /** Whether it was asked to linger at all. */
  readonly lingers: boolean;
  readonly #queue: WaitQueue<Popped<T>, StillWants>;
  readonly #serve: () => void;
  readonly #clock = currentClock();
  /** Zero once it takes whatever there is. */
  #linger: number;
  #timer: Timer | undefined;

  /** `serve` makes the channel look at its first poppers again. */
  constructor(
    queue: WaitQueue<Popped<T>, StillWants>,
    max: number,
    linger: number,
    serve: () => void,
  ) {
    super(POP_MANY, queue.target, undefined);
    this.max = max;
    this.lingers = linger > 0;
    this.#queue = queue;
    this.#linger = linger;
    this.#serve = serve;
  }

  /** Parks the caller, who has checked `batchRejection()`. */
  park(options: WaitOptions | undefined): Promise<BatchResult<T>> {
    this.enter(this.#queue as WaitQueue<Popped<T> | BatchResult<T>>);
    this.begin(options);
    this.#serve();
    return this.promise;
  }

  /**
   * Whether it takes the values that are there for it, which are at least one. `isFinal` says that
   * the channel is full or closed. The first refusal starts the linger.
   */
  accepts(available: number, isFinal: boolean): boolean {
    if (isBatchReady(available, this.max, this.#linger, isFinal)) return true;
    if (this.#timer === undefined && this.#linger !== Infinity) {
      const clock = this.#clock;
      this.#timer = clock.setTimer(clock.after(this.#linger), () => this.#stopLingering(), "delay");
      if (this.fiber?.service.isAbandoned) this.unref();
    }
    return false;
  }

  /**
   * Its kind has no `onTimeout`, so a timeout comes here as an abort does. It only cuts the linger
   * short, and is reported if there is still nothing to take.
   */
  override withdraw(reason: unknown): void {
    if (this.isAborted) return super.withdraw(reason);
    this.#stopLingering();
    this.wake(TIMEOUT);
  }

  override get hasTimer(): boolean {
    return this.#timer !== undefined || super.hasTimer;
  }

  override unref(): void {
    super.unref();
    if (this.#timer !== undefined) this.#clock.unrefTimer(this.#timer);
  }

  override leave(): void {
    this.#clearTimer();
    super.leave();
  }

  #stopLingering(): void {
    this.#clearTimer();
    this.#linger = 0;
    this.#serve();
  }

  #clearTimer(): void {
    if (this.#timer !== undefined) this.#clock.clearTimer(this.#timer);
    this.#timer = undefined;
  }
}
