import { keepingContext } from "../_internal/runtime/iterators.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  earlyRejection,
  failed,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../service/_core/mod.ts";
import { ChannelClosedError, type PopResult, type Receiver } from "./channel.ts";

/** What a popper is woken with. */
export type Popped<T> = PopResult<T, "closed">;

/** What a popper that may decline a value brings along, to be asked beforehand. */
export type StillWants = (() => boolean) | undefined;

export const EMPTY: { status: "empty" } = Object.freeze({ status: "empty" });
export const CLOSED: { status: "closed" } = Object.freeze({ status: "closed" });
export const TIMEOUT: { status: "timeout" } = Object.freeze({ status: "timeout" });

/** The queue of poppers, for subclasses, `select` and the stream views. */
export const poppers = Symbol("poppers");

const closedError = () => new ChannelClosedError("Cannot pop: the channel is closed and drained");

function toValue<T>(result: Popped<T>): T {
  if (result.status === "closed") throw closedError();
  return result.value;
}

function toStep<T>(result: Popped<T>): IteratorResult<T> {
  return result.status === "closed"
    ? { done: true, value: undefined }
    : { done: false, value: result.value };
}

const POP = { name: "pop", onTimeout: () => TIMEOUT };
const VALUE_POP = { name: "pop", convert: toValue };
const NEXT = { name: "pop", convert: toStep };

/**
 * Every way of popping, from `tryPop` and a queue. A subclass wakes the queue's entries with its
 * values, and has none to give to `tryPop` while any wait.
 *
 * @internal
 */
export abstract class BaseReceiver<T> implements Receiver<T> {
  /** @internal */
  [poppers]: WaitQueue<Popped<T>, StillWants>;

  static {
    markThreadBound(this, "use a ThreadChannel");
  }

  /** `owner` is the class that `dump()` names. */
  constructor(owner: string) {
    this[poppers] = new WaitQueue({ owner });
  }

  /** Pops if there is a value, without waiting. */
  abstract tryPop(): PopResult<T, "empty" | "closed">;

  /**
   * Waits for a value. "closed" comes only once the channel is closed and drained. A call that is
   * interrupted or times out takes no value.
   */
  pop(options?: WaitOptions): Promise<PopResult<T, "closed" | "timeout">> {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    const result = this.#attempt();
    if (result instanceof Promise) return result;
    if (result.status !== "empty") return completed(result as Popped<T>);
    return this[poppers].wait(POP as WaitKind<Popped<T>, PopResult<T, "timeout">>, options);
  }

  /** As `pop`, with the bare value; throws ChannelClosedError or TimeoutError. */
  valuePop(options?: WaitOptions): Promise<T> {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    const result = this.#attempt();
    if (result instanceof Promise) return result;
    if (result.status === "success") return completed(result.value);
    if (result.status === "closed") return failed(closedError());
    return this[poppers].wait<T>(VALUE_POP, options);
  }

  /** Pops until the channel is closed and drained. Leaving the loop does not close the channel. */
  [Symbol.asyncIterator](): AsyncIterator<T> {
    return keepingContext({
      next: () => {
        const rejection = earlyRejection(undefined);
        if (rejection !== undefined) return rejection;
        const result = this.#attempt();
        if (result instanceof Promise) return result;
        if (result.status !== "empty") return completed(toStep(result as Popped<T>));
        return this[poppers].wait<IteratorResult<T>>(NEXT, undefined);
      },
    });
  }

  /** `tryPop`, or the rejection for a value that a ThreadChannel could not read. */
  #attempt(): PopResult<T, "empty" | "closed"> | Promise<never> {
    try {
      return this.tryPop();
    } catch (error) {
      return failed(error);
    }
  }
}
