import { checkFunction } from "../_internal/check.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  currentFiber,
  earlyRejection,
  failed,
  type FiberCore,
  type WaitOptions,
} from "../service/_core/mod.ts";
import { Attempt, type AttemptOwner } from "./_attempt.ts";

/**
 * A value that is made when it is first asked for, and then kept: a connection or a token.
 *
 * `make` runs in a fiber of its own, so one caller's cancellation harms no other, and it is
 * cancelled when no caller is left. It runs on the first caller's service and with that caller's
 * `AsyncLocalStorage` values. A failure goes to those who wait, and is not kept.
 *
 * ```ts
 * import { Once, sleepFor } from "@weft/weft";
 *
 * let logins = 0;
 * const token = new Once(async () => {
 *   await sleepFor(1);
 *   return `token ${++logins}`;
 * });
 * console.log(await Promise.all([token.get(), token.get()])); // ["token 1", "token 1"]
 * token.reset();
 * console.log(await token.get({ timeout: 5000 })); // "token 2"
 * ```
 */
export class Once<T> {
  readonly #owner: AttemptOwner<Awaited<T>>;
  /** The fibers that run `make`, also those from before a `reset()`. */
  readonly #makers = new WeakSet<FiberCore>();
  #attempt: Attempt<Awaited<T>> | undefined;
  #made: { value: Awaited<T> } | undefined;

  static {
    markThreadBound(this, "send its value, or create a Once on each thread");
  }

  /** Creates it without calling `make`. */
  constructor(make: () => T) {
    checkFunction("create Once", "make", make);
    this.#owner = {
      make,
      started: (fiber) => this.#makers.add(fiber),
      made: (attempt, value) => {
        if (attempt !== this.#attempt) return;
        this.#made = { value };
        this.#attempt = undefined;
      },
    };
  }

  /**
   * Waits for the value, and starts `make` unless that is running. An interrupted call leaves
   * `make` to the other callers, or cancels it if there are none; it does not wait for the
   * clean-up. A call from inside `make` is refused, since it would wait for itself.
   */
  get(options?: WaitOptions): Promise<Awaited<T>> {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    if (this.#made !== undefined) return completed(this.#made.value);
    if (!this.#isInsideMake()) {
      if (this.#attempt?.isStuck !== false) this.#attempt = new Attempt(this.#owner);
      return this.#attempt.join(options);
    }
    return failed(
      new Error(
        "Cannot get the value of a Once inside its own make, which would wait for itself: " +
          "move what needs the value out of make",
      ),
    );
  }

  /**
   * Forgets the value, so that the next `get` makes a new one. It does not dispose of it. A `make`
   * that is running goes on for those who wait already, and its value is not kept.
   */
  reset(): void {
    this.#made = this.#attempt = undefined;
  }

  #isInsideMake(): boolean {
    for (let fiber = currentFiber(); fiber !== undefined; fiber = fiber.parent) {
      if (this.#makers.has(fiber)) return true;
    }
    return false;
  }
}
