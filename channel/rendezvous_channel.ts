import { BaseChannel, pushers } from "./_base_channel.ts";
import { CLOSED, EMPTY, poppers } from "./_receiver.ts";
import type { Channel, PopResult } from "./channel.ts";

/**
 * A {@linkcode Channel} with no buffer: a push succeeds when a pop takes its value. The value
 * changes hands in one step, so whatever is interrupted, either both calls succeed or neither does.
 *
 * ```ts
 * import { RendezvousChannel } from "@weft/weft";
 *
 * const jobs = new RendezvousChannel<string>();
 * console.log(jobs.tryPush("early")); // "full", because nobody is popping
 * const job = jobs.valuePop();
 * console.log(await jobs.push("build"), await job); // "success" "build"
 * ```
 */
export class RendezvousChannel<T> extends BaseChannel<T> implements Channel<T> {
  #isClosed = false;

  /** Creates an open channel. */
  constructor() {
    super("RendezvousChannel");
  }

  /** Hands the value to a waiting popper. It says "full" if there is none. */
  tryPush(value: T): "success" | "full" | "closed" {
    if (this.#isClosed) return "closed";
    return this[poppers].wakeOne({ status: "success", value }) ? "success" : "full";
  }

  /** Takes the value of a waiting pusher. It says "empty" if there is none. */
  tryPop(): PopResult<T, "empty" | "closed"> {
    const pusher = this[pushers].first;
    if (pusher === undefined) return this.#isClosed ? CLOSED : EMPTY;
    const value = pusher.data;
    pusher.wake("success");
    return { status: "success", value };
  }

  /** Ends all pushes and pops with "closed", waiting ones too. */
  close(): void {
    this.#isClosed = true;
    this[pushers].wakeAll("closed");
    this[poppers].wakeAll(CLOSED);
  }

  /** Always 0: the value of a waiting push still belongs to its pusher. */
  get size(): number {
    return 0;
  }

  /** Whether `close()` has been called. */
  get isClosed(): boolean {
    return this.#isClosed;
  }
}
