import { markThreadBound } from "../_internal/thread_marks.ts";
import { currentFiber, type FiberCore, type WaitOptions, WaitQueue } from "../service/_core/mod.ts";
import { acquire, checkHolder, GUARD, LOCK } from "./_ownership.ts";
import { type Lockable, LockError } from "./lockable.ts";
import type { UniqueLock } from "./unique_lock.ts";

/**
 * A fair lock that belongs to the fiber that took it. It is not recursive: a fiber that locks it
 * again waits like any other.
 *
 * ```ts
 * import { Mutex } from "@weft/weft";
 *
 * const mutex = new Mutex();
 * {
 *   using _lock = await mutex.guard();
 *   console.log(mutex.isLocked); // true
 * }
 * ```
 */
export class Mutex implements Lockable {
  readonly #waiters = new WaitQueue<Lockable>({ owner: "Mutex", holder: () => this.#holder });
  #isLocked = false;
  /** Undefined while it is free or held outside any fiber. */
  #holder: FiberCore | undefined;

  static {
    markThreadBound(this, "use a ThreadMutex");
  }

  /** Waits for the lock. An interrupted call does not hold it, and has left the queue. */
  lock(options?: WaitOptions): Promise<void> {
    return acquire(this, this.#waiters, LOCK, options);
  }

  /** `using lock = await mutex.guard()` locks until the end of the block, however it is left. */
  guard(options?: WaitOptions): Promise<UniqueLock> {
    return acquire(this, this.#waiters, GUARD, options);
  }

  /** Takes the lock if it is free, without waiting. */
  tryLock(): boolean {
    if (this.#isLocked) return false;
    this.#holder = currentFiber();
    return this.#isLocked = true;
  }

  /**
   * Hands the lock to the first waiter. Throws LockError if it is free or another holds it. Code
   * outside any fiber may unlock what a fiber left locked when it ended.
   */
  unlock(): void {
    if (!this.#isLocked) throw new LockError("Cannot unlock Mutex: it is not locked");
    checkHolder("Mutex", this.#holder);
    this.#holder = this.#waiters.firstFiber;
    this.#isLocked = this.#waiters.size > 0;
    this.#waiters.wakeOne(this);
  }

  /** Whether anybody holds the lock. */
  get isLocked(): boolean {
    return this.#isLocked;
  }
}
