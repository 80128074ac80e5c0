import { checkInteger, checkObject, mismatch } from "../_internal/check.ts";
import { completed, failed, pollInterruptions, type WaitOptions } from "../service/_core/mod.ts";
import { defineShared, Monitor, sharedMemory, SharedWaitQueue } from "../service/threads/mod.ts";
import { BaseChannel, type Pushed, pushers } from "./_base_channel.ts";
import { batchRejection, BatchWait, isBatchReady } from "./_batch_wait.ts";
import { decode, encode, type Item } from "./_item.ts";
import { CLOSED, EMPTY, type Popped, poppers, type StillWants } from "./_receiver.ts";
import { SharedRing } from "./_shared_ring.ts";
import { checkWatermarks } from "./_watermarks.ts";
import type { Channel, PopResult } from "./channel.ts";

/** Options for {@linkcode ThreadChannel}. */
export interface ThreadChannelOptions {
  /** The size at which waiting pushes go on. Default `upperBound - 1`. */
  lowerBound?: number;
  /**
   * The most bytes that one value may take, serialized. Default 64 KiB; with more than 4,096 slots,
   * their share of 256 MiB, and at least 256 bytes.
   */
  maxItemSize?: number;
}

const POPPERS_AT = Monitor.BYTES;
const PUSHERS_AT = POPPERS_AT + SharedWaitQueue.BYTES;
const RING_AT = PUSHERS_AT + SharedWaitQueue.BYTES;
const MAX_BYTES = 2 ** 31;

const defaultItemSize = (slots: number) => Math.max(256, Math.min(2 ** 16, 2 ** 28 / slots | 0));

/**
 * A `BoundedChannel` on shared memory: pass it to `async()` or `startThreads()` as an argument.
 * Values are cloned as they enter. Pushing one that cannot be, or is over `maxItemSize`, throws and
 * leaves the channel as it was. Waiters are served in order across threads, and never block the
 * event loop.
 *
 * ```ts
 * import { Service, ThreadChannel } from "@weft/weft";
 *
 * await using service = new Service();
 * const squares = new ThreadChannel<number>(16);
 * service.async(async (squares) => {
 *   using _closes = squares;
 *   for (let n = 1; n <= 3; n++) await squares.push(n * n);
 * }, squares);
 * console.log(await Array.fromAsync(squares)); // [1, 4, 9]
 * ```
 */
export class ThreadChannel<T> extends BaseChannel<T> implements Channel<T> {
  /** The size at which pushes begin to wait. */
  readonly upperBound: number;
  /** The size at which they go on. */
  readonly lowerBound: number;
  /** The most bytes that one value may take. */
  readonly maxItemSize: number;
  readonly #monitor: Monitor;
  readonly #ring: SharedRing;
  readonly #poppers: SharedWaitQueue<Popped<T>, StillWants>;
  readonly #pushers: SharedWaitQueue<Pushed, T>;
  #isServing = false;
  /** The error of a value that could not be read in a batch. The next pop on this thread gets it. */
  #unreadable: unknown;

  static {
    defineShared(this, "ThreadChannel");
  }

  /** Both bounds are integers with 0 <= lowerBound < upperBound, else RangeError. */
  constructor(upperBound: number, options: ThreadChannelOptions = {}) {
    const action = "create ThreadChannel";
    checkObject(action, "options", options, "{ lowerBound: 2 }");
    const { lowerBound = upperBound - 1, maxItemSize = defaultItemSize(upperBound) } = options;
    checkWatermarks("ThreadChannel", upperBound, lowerBound);
    checkInteger(action, "maxItemSize", maxItemSize, 1);
    const bytes = RING_AT + SharedRing.bytes(upperBound, maxItemSize);
    if (bytes >= MAX_BYTES) {
      throw new RangeError(mismatch(action, "upperBound × maxItemSize", "below 2 GiB", bytes));
    }
    super("ThreadChannel");
    this.upperBound = upperBound;
    this.lowerBound = lowerBound;
    this.maxItemSize = maxItemSize;

    const args = [upperBound, { lowerBound, maxItemSize }];
    const memory = sharedMemory(this, "ThreadChannel", args, bytes);
    this.#ring = new SharedRing(memory, RING_AT, upperBound, lowerBound, maxItemSize);
    this.#monitor = new Monitor(memory, {
      serve: () => this.#serve(),
      dropDead: () => (this.#poppers.dropDead(), this.#pushers.dropDead()),
    });
    const target = { owner: "ThreadChannel" };
    this[poppers] = this.#poppers = new SharedWaitQueue(
      target,
      this.#monitor,
      POPPERS_AT,
      // Other threads leave a lingering popper its whole batch, and any other popper one value.
      (popper) =>
        popper instanceof BatchWait && popper.lingers ? Math.min(popper.max, upperBound) : 1,
    );
    this[pushers] = this.#pushers = new SharedWaitQueue(target, this.#monitor, PUSHERS_AT);
  }

  /**
   * Waits while the channel is full. Unless it returns "success", nothing was pushed. It rejects
   * for a value that cannot be cloned or is too large.
   */
  override push(value: T, options?: WaitOptions): Promise<"success" | "closed" | "timeout"> {
    try {
      return super.push(value, options);
    } catch (error) {
      return failed(error);
    }
  }

  /** Pushes if there is room, without waiting. It throws where `push` rejects. */
  tryPush(value: T): "success" | "full" | "closed" {
    const item = encode(value, this.maxItemSize);
    const status = this.#monitor.locked(() =>
      this.#put(item, this.#pushers.claims(this.#ring.room))
    );
    if (status === "success") this.#serve();
    return status;
  }

  /** Pops if there is a value that no earlier popper is waiting for, without waiting. */
  tryPop(): PopResult<T, "empty" | "closed"> {
    if (this.#unreadable !== undefined) throw this.#takeUnreadable();
    const taken = this.#monitor.locked(() => this.#take(this.#poppers.claims(this.#ring.size)));
    if (taken === EMPTY || taken === CLOSED) return taken as typeof EMPTY;
    this.#serve();
    return { status: "success", value: decode(taken as Item) as T };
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
    if (this.#unreadable !== undefined) return failed(this.#takeUnreadable());
    const taken = this.#monitor.locked(() =>
      this.#takeMany(
        max,
        this.#poppers.claims(this.#ring.size),
        (available, isFinal) => isBatchReady(available, max, linger, isFinal),
      )
    );
    if (taken === EMPTY) {
      return new BatchWait(this.#poppers, max, linger, () => this.#serve()).park(options);
    }
    if (taken === CLOSED) return completed(CLOSED);
    this.#serve();
    const value = this.#decodeMany(taken as Item[]);
    return value.length > 0
      ? completed({ status: "success", value })
      : failed(this.#takeUnreadable());
  }

  /** Refuses all pushes on all threads, waiting ones too. The queued values can still be popped. */
  close(): void {
    this.#monitor.locked(() => {
      this.#ring.close();
      this.#monitor.changed();
    });
    this.#serve();
  }

  /** The number of queued values. Another thread may change it at any time. */
  get size(): number {
    return this.#monitor.locked(() => this.#ring.size);
  }

  /** Whether `close()` has been called, on any thread. */
  get isClosed(): boolean {
    return this.#monitor.locked(() => this.#ring.isClosed);
  }

  /** Whether a push would wait now. */
  get isFull(): boolean {
    const ring = this.#ring;
    return this.#monitor.locked(() =>
      !ring.isClosed && ring.room <= this.#pushers.claims(ring.room)
    );
  }

  /** With the lock held. `ahead` pushers have a prior claim to the room. */
  #put(item: Item, ahead: number): "success" | "full" | "closed" {
    if (this.#ring.isClosed) return "closed";
    if (this.#ring.room <= ahead) return "full";
    this.#ring.put(item);
    this.#monitor.changed();
    return "success";
  }

  /** With the lock held. `ahead` poppers have a prior claim to the values. */
  #take(ahead: number): Item | typeof EMPTY | typeof CLOSED {
    const { size, isClosed } = this.#ring;
    if (size <= ahead) return isClosed && size === 0 ? CLOSED : EMPTY;
    this.#monitor.changed();
    return this.#ring.take();
  }

  /** As `#take`, for a batch that is taken only if `accepts` agrees. */
  #takeMany(
    max: number,
    ahead: number,
    accepts: (available: number, isFinal: boolean) => boolean,
  ): Item[] | typeof EMPTY | typeof CLOSED {
    const ring = this.#ring;
    const { size, isClosed } = ring;
    if (size <= ahead) return isClosed && size === 0 ? CLOSED : EMPTY;
    if (!accepts(size - ahead, isClosed || ring.room === 0)) return EMPTY;
    this.#monitor.changed();
    const items = new Array<Item>(Math.min(max, size - ahead));
    for (let index = 0; index < items.length; index++) items[index] = ring.take();
    return items;
  }

  /** The values that can be read, so that one which cannot does not take the others with it. */
  #decodeMany(items: Item[]): T[] {
    const values: T[] = [];
    for (const item of items) {
      try {
        values.push(decode(item) as T);
      } catch (error) {
        this.#unreadable ??= error;
      }
    }
    return values;
  }

  #takeUnreadable(): unknown {
    const error = this.#unreadable;
    this.#unreadable = undefined;
    return error;
  }

  #serve(): void {
    if (this.#isServing || this.#poppers.size + this.#pushers.size === 0) return;
    this.#isServing = true;
    while (this.#servePopper() || this.#servePusher());
    this.#isServing = false;
  }

  #servePopper(): boolean {
    const popper = this.#poppers.first;
    if (popper === undefined) return false;
    if (this.#monitor.locked(() => !this.#ring.isClosed && this.#ring.size === 0)) return false;
    if (wasInterrupted(this.#poppers)) return true;
    if (popper instanceof BatchWait) return this.#serveBatch(popper);
    // A value that has left the ring cannot go back, so one who would decline it is given none.
    const taken = popper.data?.() === false
      ? CLOSED
      : this.#monitor.locked(() => this.#take(this.#poppers.ahead()));
    if (taken === EMPTY) return false;
    try {
      const isValue = taken !== CLOSED;
      popper.wake(isValue ? { status: "success", value: decode(taken as Item) as T } : CLOSED);
    } catch (error) {
      popper.fail(error);
    }
    return true;
  }

  #serveBatch(popper: BatchWait<T>): boolean {
    const taken = this.#monitor.locked(() =>
      this.#takeMany(popper.max, this.#poppers.ahead(), (...state) => popper.accepts(...state))
    );
    if (taken === EMPTY) return false;
    if (taken === CLOSED) return popper.wake(CLOSED);
    const value = this.#decodeMany(taken as Item[]);
    return value.length > 0
      ? popper.wake({ status: "success", value })
      : popper.fail(this.#takeUnreadable());
  }

  #servePusher(): boolean {
    const pusher = this.#pushers.first;
    const ring = this.#ring;
    if (pusher === undefined) return false;
    if (this.#monitor.locked(() => !ring.isClosed && ring.room <= this.#pushers.ahead())) {
      return false;
    }
    if (wasInterrupted(this.#pushers)) return true;
    let item: Item;
    try {
      item = encode(pusher.data, this.maxItemSize);
    } catch (error) {
      pusher.fail(error);
      return true;
    }
    const status = this.#monitor.locked(() => this.#put(item, this.#pushers.ahead()));
    if (status !== "full") pusher.wake(status);
    return status !== "full";
  }
}

/**
 * Whether the first waiter leaves because its task has been interrupted. Asked after a change has
 * been seen, this finds every interruption that came before the change.
 */
function wasInterrupted(queue: { readonly first: unknown }): boolean {
  const { first } = queue;
  pollInterruptions();
  return queue.first !== first;
}
