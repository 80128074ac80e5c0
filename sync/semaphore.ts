import { checkInteger } from "../_internal/check.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  earlyRejection,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../service/_core/mod.ts";
import { Guard } from "./_guard.ts";

const guardOf = (semaphore: Semaphore): Disposable => new Guard(() => semaphore.release());

const ACQUIRE: WaitKind<Semaphore, void> = { name: "acquire", convert() {} };
const GUARD: WaitKind<Semaphore, Disposable> = { name: "acquire", convert: guardOf };

/**
 * A fair count of permits. Anybody may release one, also beyond the number that it began with.
 *
 * ```ts
 * import { Semaphore } from "@weft/weft";
 *
 * const connections = new Semaphore(10);
 * using _permit = await connections.guard({ timeout: 1000 });
 * console.log(connections.available); // 9
 * ```
 */
export class Semaphore {
  readonly #waiters = new WaitQueue<Semaphore>({ owner: "Semaphore" });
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
      (this.tryAcquire() ? completed(undefined) : this.#waiters.wait(ACQUIRE, options));
  }

  /** As `acquire`, and disposing the result releases the permit. */
  guard(options?: WaitOptions): Promise<Disposable> {
    return earlyRejection(options) ??
      (this.tryAcquire() ? completed(guardOf(this)) : this.#waiters.wait(GUARD, options));
  }

  /** Takes a permit if there is one, without waiting. */
  tryAcquire(): boolean {
    if (this.#available === 0) return false;
    this.#available--;
    return true;
  }

  /** Hands a permit to the first waiter, or keeps it for the next to come. */
  release(): void {
    if (!this.#waiters.wakeOne(this)) this.#available++;
  }

  /** The permits that nobody holds. */
  get available(): number {
    return this.#available;
  }
}
