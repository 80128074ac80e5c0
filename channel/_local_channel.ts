import { Deque } from "../_internal/deque.ts";
import { BaseChannel, pushers } from "./_base_channel.ts";
import { CLOSED, EMPTY, poppers } from "./_receiver.ts";
import type { PopResult } from "./channel.ts";

/**
 * A channel within one thread. Poppers wait only while it is empty, and pushers only while it is
 * full: from reaching the upper bound until falling to the lower one.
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
    this.#upperBound = upperBound;
    this.#lowerBound = lowerBound;
  }

  /** Pushes if there is room, without waiting. */
  tryPush(value: T): "success" | "full" | "closed" {
    if (this.#isClosed) return "closed";
    if (this.#isFull) return "full";
    const waiting = this[poppers];
    if (waiting.size === 0 || !waiting.wakeOne({ status: "success", value })) this.#store(value);
    return "success";
  }

  /** Pops if there is a value, without waiting. */
  tryPop(): PopResult<T, "empty" | "closed"> {
    const values = this.#values;
    if (values.size === 0) return this.#isClosed ? CLOSED : EMPTY;
    const value = values.shift() as T;
    if (this.#isFull && values.size <= this.#lowerBound) this.#reopen();
    return { status: "success", value };
  }

  /** Refuses all pushes, waiting ones too. The queued values can still be popped. */
  close(): void {
    this.#isClosed = true;
    this.#isFull = false;
    this[pushers].wakeAll("closed");
    this[poppers].wakeAll(CLOSED);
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

  #reopen(): void {
    this.#isFull = false;
    for (let pusher; !this.#isFull && (pusher = this[pushers].first) !== undefined;) {
      this.#store(pusher.data);
      pusher.wake("success");
    }
  }
}
