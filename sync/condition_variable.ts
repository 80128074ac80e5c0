import { checkFunction } from "../_internal/check.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  disableInterruption,
  earlyRejection,
  UNINTERRUPTIBLE,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
  withFixedDeadline,
} from "../service/_core/mod.ts";
import { type Lockable, LockError } from "./lockable.ts";
import { Mutex } from "./mutex.ts";
import { UniqueLock } from "./unique_lock.ts";

/** Options for `ConditionVariable.wait`. */
export interface ConditionOptions extends WaitOptions {
  /** Wait until this returns true. It is called with the lock held, also before the first wait. */
  until?: () => boolean;
}

const WAIT: WaitKind<boolean> = { name: "wait", onTimeout: () => false };

/**
 * Lets fibers give up a lock until another fiber tells them that something has changed.
 *
 * ```ts
 * import { ConditionVariable, Mutex, Service } from "@weft/weft";
 *
 * const [mutex, changed] = [new Mutex(), new ConditionVariable()];
 * let isReady = false;
 * new Service().execute(async () => {
 *   using _lock = await mutex.guard();
 *   isReady = true;
 *   changed.notifyAll();
 * });
 * using lock = await mutex.guard();
 * await changed.wait(lock, { until: () => isReady });
 * ```
 */
export class ConditionVariable {
  /** Each waiter brings its mutex. */
  readonly #waiters = new WaitQueue<boolean, Lockable | undefined>({ owner: "ConditionVariable" });

  static {
    markThreadBound(this, "signal other threads through a ThreadChannel");
  }

  /**
   * Unlocks, waits for a notification and locks again. False on timeout; with `until`, the
   * predicate's last value. The lock is held again on every way out, interruption included, and an
   * interrupted call has taken no notification. All who wait at one time must use the same mutex,
   * else LockError.
   */
  async wait(lock: Lockable, options?: ConditionOptions): Promise<boolean> {
    checkFunction("wait on ConditionVariable", "lock.unlock", lock?.unlock);
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    const until = options?.until;
    if (until === undefined) return await this.#waitOnce(lock, options);

    checkFunction("wait on ConditionVariable", "until", until);
    if (until()) return completed(true);
    const limits = withFixedDeadline(options);
    while (await (earlyRejection(limits) ?? this.#waitOnce(lock, limits))) {
      if (until()) return true;
    }
    return Boolean(until());
  }

  async #waitOnce(lock: Lockable, options: WaitOptions | undefined): Promise<boolean> {
    const mutex = lock instanceof UniqueLock ? lock.mutex : lock;
    if (this.#waiters.first !== undefined && this.#waiters.first.data !== mutex) {
      throw new LockError(
        "Cannot wait on ConditionVariable: others wait on it with a different mutex; " +
          "use one condition variable for each mutex",
      );
    }
    lock.unlock();
    try {
      return await this.#waiters.wait(WAIT, options, mutex);
    } finally {
      // Another kind of lock may not pass the options on to its own waits.
      const disabled = mutex instanceof Mutex ? undefined : disableInterruption();
      try {
        await lock.lock(UNINTERRUPTIBLE);
      } finally {
        disabled?.[Symbol.dispose]();
      }
    }
  }

  /** Wakes the fiber that has waited longest, if there is one. */
  notifyOne(): void {
    this.#waiters.wakeOne(true);
  }

  /** Wakes all that wait now. */
  notifyAll(): void {
    this.#waiters.wakeAll(true);
  }
}
