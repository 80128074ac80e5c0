import { markPortableError } from "../_internal/thread_marks.ts";
import type { WaitOptions } from "../service/_core/mod.ts";

/** A lock was misused, such as by unlocking one that is not held. */
export class LockError extends Error {
  /** Always `"LockError"`. */
  override name = "LockError";

  static {
    markPortableError(this, "Weft.LockError");
  }
}

/** What `UniqueLock` and `ConditionVariable` need of a lock. */
export interface Lockable {
  /** Waits for the lock. An interrupted call does not hold it. */
  lock(options?: WaitOptions): Promise<void>;
  /** Takes the lock if it is free, without waiting. */
  tryLock(): boolean;
  /** Gives the lock up. */
  unlock(): void;
}
