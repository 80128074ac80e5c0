import { checkInteger } from "../_internal/check.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  earlyRejection,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../service/_core/mod.ts";

const WAIT: WaitKind<boolean> = { name: "wait" };

/** Holds fibers back until `count` have come, then lets them all go and begins a new round. */
export class Barrier {
  readonly #waiters = new WaitQueue<boolean>({ owner: "Barrier" });
  readonly #count: number;

  static {
    markThreadBound(this, "signal other threads through a ThreadChannel");
  }

  /** Creates a barrier for rounds of `count` fibers. */
  constructor(count: number) {
    checkInteger("create Barrier", "count", count, 1);
    this.#count = count;
  }

  /** True for the last to come in each round. An interrupted call no longer counts as come. */
  wait(options?: WaitOptions): Promise<boolean> {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    if (this.#waiters.size + 1 < this.#count) return this.#waiters.wait(WAIT, options);
    this.#waiters.wakeAll(false);
    return completed(true);
  }
}
