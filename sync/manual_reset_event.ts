import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  earlyRejection,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../service/_core/mod.ts";

const WAIT: WaitKind<void> = { name: "wait" };

/** A gate that lets everyone through from `set()` until `reset()`. */
export class ManualResetEvent {
  readonly #waiters = new WaitQueue({ owner: "ManualResetEvent" });
  #isSet: boolean;

  static {
    markThreadBound(this, "signal other threads through a ThreadChannel");
  }

  /** Creates the event, by default not set. */
  constructor(isSet: boolean = false) {
    this.#isSet = isSet;
  }

  /** Opens the gate. All who wait now pass, even if `reset()` follows at once. */
  set(): void {
    this.#isSet = true;
    this.#waiters.wakeAll();
  }

  /** Closes the gate. */
  reset(): void {
    this.#isSet = false;
  }

  /** Waits until the event is set. An interrupted call changes nothing. */
  wait(options?: WaitOptions): Promise<void> {
    return earlyRejection(options) ??
      (this.#isSet ? completed(undefined) : this.#waiters.wait(WAIT, options));
  }

  /** Whether the event is set, without waiting. */
  tryWait(): boolean {
    return this.#isSet;
  }

  /** Whether the gate is open. */
  get isSet(): boolean {
    return this.#isSet;
  }
}
