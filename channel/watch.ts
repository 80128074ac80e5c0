import { markThreadBound } from "../_internal/thread_marks.ts";
import { WaitQueue } from "../service/_core/mod.ts";
import { BaseReceiver, CLOSED, EMPTY, type Popped, poppers, type StillWants } from "./_receiver.ts";
import { ChannelClosedError, type PopResult, type Receiver } from "./channel.ts";

/** What a watch shares with its subscribers. */
interface State<T> {
  value: T;
  /** Counts the calls of `set`. */
  version: number;
  isClosed: boolean;
  /** The subscribers on which a pop waits. The watch knows of no others, so it keeps none alive. */
  readonly waiting: Set<Subscriber<T>>;
}

/** A subscriber's poppers. It keeps the subscriber in the watch's set for as long as any wait. */
class PopperQueue<T> extends WaitQueue<Popped<T>, StillWants> {
  constructor(
    private readonly subscriber: Subscriber<T>,
    private readonly waiting: Set<Subscriber<T>>,
  ) {
    super({ owner: "Watch" });
  }

  entered(): void {
    this.waiting.add(this.subscriber);
  }

  left(): void {
    if (this.size === 0) this.waiting.delete(this.subscriber);
  }
}

class Subscriber<T> extends BaseReceiver<T> implements Disposable {
  readonly #state: State<T>;
  #seenVersion = -1;
  #isDisposed = false;

  constructor(state: State<T>) {
    super("Watch");
    this.#state = state;
    this[poppers] = new PopperQueue(this, state.waiting);
  }

  /** Gives a new value to the first of its poppers. */
  static notify<T>(subscriber: Subscriber<T>): void {
    const { value, version } = subscriber.#state;
    if (subscriber[poppers].wakeOne({ status: "success", value })) {
      subscriber.#seenVersion = version;
    }
  }

  tryPop(): PopResult<T, "empty" | "closed"> {
    if (this.#isDisposed) return CLOSED;
    const { value, version, isClosed } = this.#state;
    if (version === this.#seenVersion) return isClosed ? CLOSED : EMPTY;
    this.#seenVersion = version;
    return { status: "success", value };
  }

  [Symbol.dispose](): void {
    this.#isDisposed = true;
    this[poppers].wakeAll(CLOSED);
  }
}

/**
 * The latest value of something that changes, such as a job's progress or the configuration.
 * Setting it never waits and queues nothing: a slow subscriber skips to the newest value.
 *
 * ```ts
 * import { Watch } from "@weft/weft";
 *
 * const progress = new Watch(0);
 * using updates = progress.subscribe();
 * console.log(await updates.valuePop()); // 0
 * progress.set(50);
 * progress.set(100);
 * progress.close();
 * console.log(await Array.fromAsync(updates)); // [100]
 * ```
 */
export class Watch<T> implements Disposable {
  readonly #state: State<T>;

  static {
    markThreadBound(this, "send its values through a ThreadChannel");
  }

  /** Creates a watch that holds `initial`. */
  constructor(initial: T) {
    this.#state = { value: initial, version: 0, isClosed: false, waiting: new Set() };
  }

  /** The latest value, also after `close()`. */
  get value(): T {
    return this.#state.value;
  }

  /**
   * Replaces the value. Subscribers get it even if it equals the last one. Throws
   * ChannelClosedError after `close()`.
   */
  set(value: T): void {
    const state = this.#state;
    if (state.isClosed) {
      throw new ChannelClosedError("Cannot set Watch: it is closed; set the last value first");
    }
    state.value = value;
    state.version++;
    for (const subscriber of state.waiting) Subscriber.notify(subscriber);
  }

  /**
   * A receiver whose first pop gives the present value, and each later pop the newest that it has
   * not seen. An interrupted pop has seen nothing. Once it is disposed, every pop says "closed".
   */
  subscribe(): Receiver<T> & Disposable {
    return new Subscriber(this.#state);
  }

  /** Subscribers, later ones too, get the last value if they have not seen it, and then "closed". */
  close(): void {
    this.#state.isClosed = true;
    for (const subscriber of this.#state.waiting) subscriber[poppers].wakeAll(CLOSED);
  }

  /** Closes the watch. */
  [Symbol.dispose](): void {
    this.close();
  }
}
