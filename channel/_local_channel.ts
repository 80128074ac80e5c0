import { Deque } from "../_internal/deque.ts";
import { completed, type WaitOptions, WaitQueue } from "../service/_core/mod.ts";
import { BaseChannel, pushers } from "./_base_channel.ts";
import { batchRejection, BatchWait, isBatchReady } from "./_batch_wait.ts";
import { CLOSED, EMPTY, poppers } from "./_receiver.ts";
import type { PopResult } from "./channel.ts";

/**
 * A channel within one thread. Poppers wait only while it is empty or the first of them lingers,
 * and pushers only while it is full: from reaching the upper bound until falling to the lower one.
 *
 * @internal
 */
export class LocalChannel<T> extends BaseChannel<T> {
  readonly #values = new Deque<T>();
  readonly #upperBound: number;
  readonly #lowerBound: number;
  #isFull = false;
  #isClosed = false;

  /** The subclass has checked the bounds. */
  constructor(owner: string, upperBound: number, lowerBound: number) {
    super(owner);
    // A lingering popper that gives up leaves its values to those behind it.
    this[poppers] = new WaitQueue({ owner, withdrawn: () => this.#serve() });
    this.#upperBound = upperBound;
    this.#lowerBound = lowerBound;
  }

  /** Pushes if there is room, without waiting. */
  tryPush(value: T): "success" | "full" | "closed" {
    if (this.#isClosed) return "closed";
    if (this.#isFull) return "full";
    const popper = this[poppers].first;
    if (popper === undefined) this.#store(value);
    else if (
      // The usual waiting popper is handed the value, which then never enters the queue.
      this.#values.size > 0 || popper instanceof BatchWait ||
      !popper.wake({ status: "success", value })
    ) {
      this.#store(value);
      this.#serve();
    }
    return "success";
  }

  /** Pops if there is a value that no earlier popper is waiting for, without waiting. */
  tryPop(): PopResult<T, "empty" | "closed"> {
    if (this.#values.size === 0) return this.#isClosed ? CLOSED : EMPTY;
    if (this[poppers].size > 0) return EMPTY;
    return { status: "success", value: this.#take() };
  }

  /**
   * Waits for a value, and takes up to `max`. With `linger`, it then waits up to that many
   * milliseconds for the batch to fill, or for the channel to be full or closed. Meanwhile the
   * values stay in the channel and later pops wait behind this one, so an interrupted call has
   * taken none. A timeout during the linger gives the values that are there.
   */
  popMany(
    max: number,
    options?: WaitOptions & { linger?: number },
  ): Promise<PopResult<T[], "closed" | "timeout">> {
    const rejection = batchRejection(max, options);
    if (rejection !== undefined) return rejection;
    const linger = options?.linger ?? 0;
    const { size } = this.#values;
    if (size === 0 && this.#isClosed) return completed(CLOSED);
    const isReady = isBatchReady(size, max, linger, this.#isFull || this.#isClosed);
    if (size > 0 && isReady && this[poppers].size === 0) {
      return completed({ status: "success", value: this.#takeMany(max) });
    }
    return new BatchWait(this[poppers], max, linger, () => this.#serve()).park(options);
  }

  /** Refuses all pushes, waiting ones too. The queued values can still be popped. */
  close(): void {
    this.#isClosed = true;
    this.#isFull = false;
    this[pushers].wakeAll("closed");
    this.#serve();
  }

  /** The number of queued values. */
  get size(): number {
    return this.#values.size;
  }

  /** Whether `close()` has been called. */
  get isClosed(): boolean {
    return this.#isClosed;
  }

  /** Whether a push would wait now. */
  get isFull(): boolean {
    return this.#isFull;
  }

  #store(value: T): void {
    this.#values.push(value);
    if (this.#values.size >= this.#upperBound) this.#isFull = true;
  }

  #take(): T {
    const value = this.#values.shift() as T;
    if (this.#isFull && this.#values.size <= this.#lowerBound) this.#reopen();
    return value;
  }

  #takeMany(max: number): T[] {
    const values = this.#values;
    const batch = new Array<T>(Math.min(max, values.size));
    for (let index = 0; index < batch.length; index++) batch[index] = values.shift() as T;
    if (this.#isFull && values.size <= this.#lowerBound) this.#reopen();
    return batch;
  }

  /** Gives the queued values to the waiting poppers, as far as the first that lingers. */
  #serve(): void {
    const [values, waiting] = [this.#values, this[poppers]];
    for (let popper; values.size > 0 && (popper = waiting.first) !== undefined;) {
      if (waiting.firstIsAborted) return;
      if (popper instanceof BatchWait) {
        if (!popper.accepts(values.size, this.#isFull || this.#isClosed)) return;
        popper.wake({ status: "success", value: this.#takeMany(popper.max) });
      } else if (popper.wake({ status: "success", value: values.first as T })) this.#take();
    }
    if (this.#isClosed) waiting.wakeAll(CLOSED);
  }

  #reopen(): void {
    this.#isFull = false;
    for (let pusher; !this.#isFull && (pusher = this[pushers].first) !== undefined;) {
      this.#store(pusher.data);
      pusher.wake("success");
    }
  }
}
