import { checkInteger } from "../_internal/check.ts";
import { Deque } from "../_internal/deque.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  currentFiber,
  exemptFromYield,
  type FiberCore,
  requestYield,
} from "../service/_core/mod.ts";
import { BaseReceiver, CLOSED, EMPTY, poppers } from "./_receiver.ts";
import type { PopResult, Receiver } from "./channel.ts";

/** One subscriber's view of a {@linkcode Broadcast}. Disposal closes it. */
export interface BroadcastReceiver<T> extends Receiver<T>, Disposable {
  /** How many values it has lost by falling behind. */
  readonly lagged: number;
  /** Unsubscribes. The values that it has already been given can still be popped. */
  close(): void;
}

class Subscriber<T> extends BaseReceiver<T> implements BroadcastReceiver<T> {
  readonly #values = new Deque<T>();
  /** It is open for as long as it is in this set. */
  readonly #subscribers: Set<Subscriber<T>>;
  #lagged = 0;
  /** The fiber that popped last. */
  #reader: FiberCore | undefined;

  constructor(subscribers: Set<Subscriber<T>>) {
    super("Broadcast");
    this.#subscribers = subscribers;
  }

  static give<T>(to: Subscriber<T>, value: T, capacity: number): void {
    if (to[poppers].wakeOne({ status: "success", value })) return;
    if (to.#values.size === capacity) {
      to.#values.shift();
      to.#lagged++;
    } else if (to.#values.size + 1 === capacity || to.#values.size + 1 === capacity >> 1) {
      // The subscriber may only be waiting for its turn. One that has lagged is not waited for
      // again until it pops.
      requestYield(to.#reader);
    }
    to.#values.push(value);
  }

  get lagged(): number {
    return this.#lagged;
  }

  tryPop(): PopResult<T, "empty" | "closed"> {
    this.#reader = currentFiber();
    exemptFromYield();
    if (this.#values.size > 0) return { status: "success", value: this.#values.shift() as T };
    return this.#subscribers.has(this) ? EMPTY : CLOSED;
  }

  close(): void {
    this.#subscribers.delete(this);
    this[poppers].wakeAll(CLOSED);
  }

  [Symbol.dispose](): void {
    this.close();
  }
}

/**
 * Gives each value to every subscriber. A push never waits: a subscriber that falls `capacity`
 * behind loses its oldest value, and its `lagged` counts that. One that is ready to run gets its
 * turn before then, provided that the producer awaits between pushes.
 *
 * ```ts
 * import { Broadcast } from "@weft/weft";
 *
 * const news = new Broadcast<string>(16);
 * using reader = news.subscribe();
 * news.push("extra");
 * console.log(await reader.valuePop()); // "extra"
 * ```
 */
export class Broadcast<T> implements Disposable {
  readonly #subscribers = new Set<Subscriber<T>>();
  readonly #capacity: number;
  #isClosed = false;

  static {
    markThreadBound(this, "use a ThreadChannel for each thread");
  }

  /** Creates a broadcast that keeps up to `capacity` unread values for each subscriber. */
  constructor(capacity: number) {
    checkInteger("create Broadcast", "capacity", capacity, 1);
    this.#capacity = capacity;
  }

  /** Gives the value to all who are subscribed now. */
  push(value: T): "success" | "closed" {
    if (this.#isClosed) return "closed";
    for (const subscriber of this.#subscribers) Subscriber.give(subscriber, value, this.#capacity);
    return "success";
  }

  /** A receiver of the values pushed from now on. Close it, or it stays subscribed. */
  subscribe(): BroadcastReceiver<T> {
    const subscriber = new Subscriber(this.#subscribers);
    if (!this.#isClosed) this.#subscribers.add(subscriber);
    return subscriber;
  }

  /** Refuses all pushes. Each subscriber gets its unread values, and then "closed". */
  close(): void {
    this.#isClosed = true;
    for (const subscriber of this.#subscribers) subscriber.close();
  }

  /** Closes the broadcast. */
  [Symbol.dispose](): void {
    this.close();
  }
}
