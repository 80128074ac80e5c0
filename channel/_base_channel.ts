import {
  completed,
  earlyRejection,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../service/_core/mod.ts";
import { BaseReceiver } from "./_receiver.ts";
import { readableOf, writableOf } from "./_streams.ts";
import type { Channel } from "./channel.ts";

/** What a pusher is woken with. */
export type Pushed = "success" | "closed";

/** The queue of pushers, each with its value, for subclasses and `select`. */
export const pushers = Symbol("pushers");

const PUSH: WaitKind<Pushed, Pushed | "timeout"> = { name: "push", onTimeout: () => "timeout" };
const SUCCESS = Promise.resolve<Pushed>("success");

/**
 * All of a channel but where its values are kept. A subclass takes the values of waiting pushers
 * as it gets room, and gives `tryPush` none while any wait.
 *
 * @internal
 */
export abstract class BaseChannel<T> extends BaseReceiver<T> implements Channel<T> {
  /** @internal */
  [pushers]: WaitQueue<Pushed, T>;
  #readable: ReadableStream<T> | undefined;
  #writable: WritableStream<T> | undefined;

  /** `owner` is the class that `dump()` names. */
  constructor(owner: string) {
    super(owner);
    this[pushers] = new WaitQueue({ owner });
  }

  /** Pushes if there is room, without waiting. */
  abstract tryPush(value: T): "success" | "full" | "closed";
  /** Refuses all pushes, waiting ones too. The queued values can still be popped. */
  abstract close(): void;
  /** The number of queued values. */
  abstract get size(): number;
  /** Whether `close()` has been called. */
  abstract get isClosed(): boolean;

  /** Waits while the channel is full. Unless it returns "success", nothing was pushed. */
  push(value: T, options?: WaitOptions): Promise<"success" | "closed" | "timeout"> {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    const status = this.tryPush(value);
    if (status === "full") return this[pushers].wait(PUSH, options, value);
    return completed(status, status === "success" ? SUCCESS : undefined);
  }

  /** Whether no value is queued. */
  get isEmpty(): boolean {
    return this.size === 0;
  }

  /**
   * A stream view that takes nothing before it is read. Cancelling it leaves the channel open, and
   * this property then gives a new view.
   */
  get readable(): ReadableStream<T> {
    return this.#readable ??= readableOf(this, () => this.#readable = undefined);
  }

  /** A stream view whose writes wait as pushes do. Closing or aborting it closes the channel. */
  get writable(): WritableStream<T> {
    return this.#writable ??= writableOf(this);
  }

  /** Closes the channel. */
  [Symbol.dispose](): void {
    this.close();
  }
}
