import { checkInteger } from "../_internal/check.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  earlyRejection,
  failed,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../service/_core/mod.ts";
import { Guard } from "./_guard.ts";

const ACQUIRE = { name: "acquire" };
const ACTION = "take permits from Semaphore";

/**
 * A fair count of permits. Anybody may release one, also beyond the number that it began with.
 * A guard can hold several, which makes the semaphore a budget, of bytes for example.
 *
 * ```ts
 * import { Semaphore } from "@weft/weft";
 *
 * const connections = new Semaphore(10);
 * using _permit = await connections.guard({ timeout: 1000 });
 * console.log(connections.available); // 9
 *
 * const bytes = new Semaphore(1024);
 * using _share = await bytes.guard({ count: 1000 });
 * console.log(bytes.tryGuard(100)); // undefined
 * ```
 */
export class Semaphore {
  /** A `guard` brings its count and is woken with its guard. An `acquire` has neither. */
  readonly #waiters = new WaitQueue<Disposable | void, number | undefined>({
    owner: "Semaphore",
    // A large request that gives up may have been all that held back the smaller ones behind it.
    withdrawn: () => this.#admit(),
  });
  #available: number;

  static {
    markThreadBound(this, "keep the permits in a ThreadChannel");
  }

  /** Creates a semaphore with this many permits, which may be 0. */
  constructor(permits: number) {
    checkInteger("create Semaphore", "permits", permits, 0);
    this.#available = permits;
  }

  /** Waits for a permit. An interrupted call takes none. */
  acquire(options?: WaitOptions): Promise<void> {
    return earlyRejection(options) ??
      (this.tryAcquire()
        ? completed(undefined)
        : this.#waiters.wait(ACQUIRE as WaitKind<Disposable | void, void>, options));
  }

  /**
   * Waits for `count` permits (default 1), and takes them together. Disposing the result releases
   * them. Later calls wait behind this one, however few they ask for. An interrupted call takes
   * none, and lets those behind it through.
   *
   * A count of 0 never waits. One above all that the semaphore has waits until more are released.
   */
  guard(options?: WaitOptions & { count?: number }): Promise<Disposable> {
    const { count = 1 } = options ?? {};
    try {
      checkInteger(ACTION, "count", count, 0);
    } catch (error) {
      return failed(error);
    }
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    if (this.#allows(count)) return completed(this.#grant(count));
    return this.#waiters.wait<Disposable>(ACQUIRE, options, count);
  }

  /** Takes a permit if there is one and nobody waits, without waiting. */
  tryAcquire(): boolean {
    if (!this.#allows(1)) return false;
    this.#available--;
    return true;
  }

  /**
   * Takes `count` permits if there are that many and nobody waits, until the result is disposed.
   */
  tryGuard(count: number = 1): Disposable | undefined {
    checkInteger(ACTION, "count", count, 0);
    return this.#allows(count) ? this.#grant(count) : undefined;
  }

  /** Adds a permit, which goes to the first waiter once there are as many as it asked for. */
  release(): void {
    this.#available++;
    this.#admit();
  }

  /** The permits that nobody holds. The first waiter may be waiting for more than these. */
  get available(): number {
    return this.#available;
  }

  /** How many calls wait, whatever their counts. */
  get waiting(): number {
    return this.#waiters.size;
  }

  /** Whether a newcomer may take this many now. */
  #allows(count: number): boolean {
    return count === 0 || (count <= this.#available && this.#waiters.size === 0);
  }

  #grant(count: number): Disposable {
    this.#available -= count;
    return new Guard(() => {
      if (count === 0) return;
      this.#available += count - 1;
      this.release();
    });
  }

  #admit(): void {
    const waiters = this.#waiters;
    for (let first; (first = waiters.first) !== undefined && !waiters.firstIsAborted;) {
      const count = first.data;
      if ((count ?? 1) > this.#available) return;
      if (count === undefined) this.#available--;
      first.wake(count === undefined ? undefined : this.#grant(count));
    }
  }
}
