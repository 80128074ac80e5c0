import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  earlyRejection,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../service/_core/mod.ts";

const WAIT: WaitKind<void> = { name: "wait" };

/** A turnstile: `set()` lets one waiter through, or the next to come. */
export class AutoResetEvent {
  readonly #waiters = new WaitQueue({ owner: "AutoResetEvent" });
  #isSet: boolean;

  static {
    markThreadBound(this, "signal other threads through a ThreadChannel");
  }

  /** Creates the event, by default not set. */
  constructor(isSet: boolean = false) {
    this.#isSet = isSet;
  }

  /** Lets one waiter through. Setting an event that is set does nothing. */
  set(): void {
    if (!this.#waiters.wakeOne()) this.#isSet = true;
  }

  /** Waits for a `set()` and uses it up. An interrupted call uses up none. */
  wait(options?: WaitOptions): Promise<void> {
    return earlyRejection(options) ??
      (this.tryWait() ? completed(undefined) : this.#waiters.wait(WAIT, options));
  }

  /** Resets the event and returns true if it is set, without waiting. */
  tryWait(): boolean {
    const wasSet = this.#isSet;
    this.#isSet = false;
    return wasSet;
  }

  /** Whether the next wait would pass at once. */
  get isSet(): boolean {
    return this.#isSet;
  }
}
