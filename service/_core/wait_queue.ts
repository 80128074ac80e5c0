import { Entry, type EntryList } from "./entry.ts";
import type { FiberCore } from "./fiber_core.ts";
import { Wait } from "./wait.ts";
import type { WaitOptions } from "./wait_options.ts";
import type { WaitKind, WaitTarget } from "./wait_types.ts";

/** An entry that calls back synchronously, where there is no call to suspend. */
class Subscription<T, D> extends Entry<T, D> {
  constructor(
    data: D,
    private readonly onWake: (value: T) => boolean | void,
    private readonly onFail: ((error: unknown) => void) | undefined,
  ) {
    super(data);
  }

  wake(value: T): boolean {
    this.leave();
    return this.onWake(value) !== false;
  }

  fail(error: unknown): boolean {
    this.leave();
    this.onFail?.(error);
    return true;
  }
}

/**
 * The queue that every primitive parks on, in order of arrival. Waiters bring a `D` and are woken
 * with a `T`. A primitive hands its lock, permit or value straight to the first, so nobody barges.
 */
export class WaitQueue<T = void, D = undefined> implements EntryList<T, D> {
  first: Entry<T, D> | undefined;
  last: Entry<T, D> | undefined;
  size = 0;

  constructor(readonly target: WaitTarget) {}

  /** The fiber of the first entry, if it has one. */
  get firstFiber(): FiberCore | undefined {
    return this.first instanceof Wait ? this.first.fiber : undefined;
  }

  /**
   * Whether the first entry is about to be withdrawn. A target that serves others when one is
   * withdrawn stops here, or waits that share a signal would be granted by its abort.
   */
  get firstIsAborted(): boolean {
    return this.first instanceof Wait && this.first.isAborted;
  }

  /** Whether there are entries, and a timer or a signal will end them all. */
  get isLimited(): boolean {
    for (let entry = this.first; entry !== undefined; entry = entry.next) {
      if (!(entry instanceof Wait && entry.isLimited)) return false;
    }
    return this.size > 0;
  }

  /** Parks the caller, who has checked `earlyRejection()`. */
  wait<R = T>(kind: WaitKind<T, R>, options: WaitOptions | undefined, data?: D): Promise<R> {
    const wait = new Wait(kind, this.target, data as D);
    wait.enter(this);
    return wait.begin(options);
  }

  /** Takes a place for a callback, which may return false to decline the value. */
  subscribe(
    onWake: (value: T) => boolean | void,
    data?: D,
    onFail?: (error: unknown) => void,
  ): Entry<T, D> {
    const entry = new Subscription(data as D, onWake, onFail);
    entry.enter(this);
    return entry;
  }

  /** Hands the value to the first entry that takes it. False if none did. */
  wakeOne(value: T): boolean {
    while (this.first !== undefined) {
      if (this.first.wake(value)) return true;
    }
    return false;
  }

  wakeAll(value: T): void {
    while (this.first !== undefined) this.first.wake(value);
  }

  failAll(error: unknown): void {
    while (this.first !== undefined) this.first.fail(error);
  }
}
