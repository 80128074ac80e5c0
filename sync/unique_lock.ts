import { checkFunction, mismatch } from "../_internal/check.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import { failed, type WaitOptions } from "../service/_core/mod.ts";
import { type Lockable, LockError } from "./lockable.ts";

/**
 * Owns a lock, and unlocks it on disposal if it then holds it.
 *
 * ```ts
 * import { Mutex, UniqueLock } from "@weft/weft";
 *
 * using lock = new UniqueLock(new Mutex(), "try");
 * if (lock.ownsLock) console.log("got it without waiting");
 * ```
 */
export class UniqueLock implements Lockable, Disposable {
  #mutex: Lockable | undefined;
  #ownsLock: boolean;

  static {
    markThreadBound(this, "send the ThreadMutex, and lock it there");
  }

  /**
   * `"defer"` does not lock yet, `"try"` calls `tryLock()`, and `"adopt"` takes over a held lock.
   */
  constructor(mutex: Lockable, mode: "defer" | "try" | "adopt") {
    const action = "create UniqueLock";
    checkFunction(action, "mutex.unlock", mutex?.unlock);
    if (mode !== "adopt" && mode !== "try" && mode !== "defer") {
      const expected = '"defer", "try" or "adopt" (to wait for the lock, use mutex.guard())';
      throw new TypeError(mismatch(action, "mode", expected, mode));
    }
    this.#mutex = mutex;
    this.#ownsLock = mode === "adopt" || (mode === "try" && mutex.tryLock());
  }

  /** Waits for the lock. An interrupted call does not hold it. */
  lock(options?: WaitOptions): Promise<void> {
    try {
      const mutex = this.#lockable();
      return mutex.lock(options).then(() => {
        if (this.#mutex === mutex) return void (this.#ownsLock = true);
        mutex.unlock();
        throw new LockError("Cannot lock UniqueLock: it gave up its mutex while it waited");
      });
    } catch (error) {
      return failed(error);
    }
  }

  /** Takes the lock if it is free, without waiting. */
  tryLock(): boolean {
    return this.#ownsLock = this.#lockable().tryLock();
  }

  /** Unlocks the mutex. Throws LockError if this does not own the lock. */
  unlock(): void {
    if (!this.#ownsLock) throw new LockError("Cannot unlock UniqueLock: it does not own the lock");
    this.#mutex!.unlock();
    this.#ownsLock = false;
  }

  /** Whether disposal would unlock. */
  get ownsLock(): boolean {
    return this.#ownsLock;
  }

  /** Undefined after `release()` or `move()`. */
  get mutex(): Lockable | undefined {
    return this.#mutex;
  }

  /** Gives up the mutex without unlocking it. */
  release(): Lockable | undefined {
    const mutex = this.#mutex;
    this.#mutex = undefined;
    this.#ownsLock = false;
    return mutex;
  }

  /** A new owner; this one is left empty. */
  move(): UniqueLock {
    const next = new UniqueLock(this, "defer");
    next.release();
    next.swap(this);
    return next;
  }

  /** Exchanges the mutex and its ownership with another. */
  swap(other: UniqueLock): void {
    [this.#mutex, other.#mutex] = [other.#mutex, this.#mutex];
    [this.#ownsLock, other.#ownsLock] = [other.#ownsLock, this.#ownsLock];
  }

  /** Unlocks if this owns the lock. */
  [Symbol.dispose](): void {
    if (this.#ownsLock) this.unlock();
  }

  #lockable(): Lockable {
    if (this.#mutex === undefined) {
      throw new LockError("Cannot lock UniqueLock: it has no mutex after release() or move()");
    }
    if (this.#ownsLock) throw new LockError("Cannot lock UniqueLock: it already owns the lock");
    return this.#mutex;
  }
}
