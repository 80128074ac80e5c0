import { checkInteger } from "../_internal/check.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  earlyRejection,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../service/_core/mod.ts";

const WAIT: WaitKind<void> = { name: "wait" };

/** A gate that opens for good once `set()` has been called `initial` times. */
export class CountDownEvent {
  readonly #waiters = new WaitQueue({ owner: "CountDownEvent" });
  #current: number;
  /** The count that it began with. */
  readonly initial: number;

  static {
    markThreadBound(this, "signal other threads through a ThreadChannel");
  }

  /** Creates the event. With 0 it is set from the start. */
  constructor(initial: number) {
    checkInteger("create CountDownEvent", "initial", initial, 0);
    this.initial = this.#current = initial;
  }

  /** Counts down by one. At zero it does nothing. */
  set(): void {
    if (this.#current > 0 && --this.#current === 0) this.#waiters.wakeAll();
  }

  /** Waits until the count is zero. An interrupted call changes nothing. */
  wait(options?: WaitOptions): Promise<void> {
    return earlyRejection(options) ??
      (this.isSet ? completed(undefined) : this.#waiters.wait(WAIT, options));
  }

  /** Whether the count is zero, without waiting. */
  tryWait(): boolean {
    return this.isSet;
  }

  /** How many calls of `set()` are still missing. */
  get current(): number {
    return this.#current;
  }

  /** Whether the count is zero. */
  get isSet(): boolean {
    return this.#current === 0;
  }
}
