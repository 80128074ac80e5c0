import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  earlyRejection,
  failed,
  type WaitOptions,
  WaitQueue,
} from "../service/_core/mod.ts";

const WAIT = { name: "wait" };

/**
 * One result for any number of waiters. Unlike a promise, waiting for it can be interrupted or
 * given a timeout, and a rejection that nobody waits for is no unhandled rejection.
 *
 * ```ts
 * import { Future } from "@weft/weft";
 *
 * const reply = new Future<string>();
 * setTimeout(() => reply.resolve("pong"), 1);
 * console.log(await reply.wait({ timeout: 5000 })); // "pong"
 * ```
 */
export class Future<T> {
  readonly #waiters = new WaitQueue<T>({ owner: "Future" });
  #outcome: { value: T } | { error: unknown } | undefined;

  static {
    markThreadBound(this, "send the result through a ThreadChannel");
  }

  /** Gives the value to all who wait, now or later. False if it was settled already. */
  resolve(value: T): boolean {
    if (this.isSettled) return false;
    this.#outcome = { value };
    this.#waiters.wakeAll(value);
    return true;
  }

  /** Throws the error at all who wait, now or later. False if it was settled already. */
  reject(error: unknown): boolean {
    if (this.isSettled) return false;
    this.#outcome = { error };
    this.#waiters.failAll(error);
    return true;
  }

  /**
   * Waits for the value, or throws the error. An interrupted call changes nothing. A value that is
   * itself a promise or a fiber is awaited, beyond any timeout; wrap it in an object to pass it on.
   */
  wait(options?: WaitOptions): Promise<T> {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    const outcome = this.#outcome;
    if (outcome === undefined) return this.#waiters.wait<T>(WAIT, options);
    return "value" in outcome ? completed(outcome.value) : failed(outcome.error);
  }

  /** Whether `resolve` or `reject` has been called. */
  get isSettled(): boolean {
    return this.#outcome !== undefined;
  }
}
