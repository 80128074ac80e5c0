// A thread learns from the exit event that a thread which it started has stopped. But when it exits
// itself, its own threads go on until they next return to their event loops, and no event tells
// anybody when that is. Their locks must not be given away before then.
//
// So each thread that is started by another thread holds one end of a MessageChannel, its lifeline.
// The other end is passed up to the main thread, where it closes when the runtime has torn the
// holder down. The main thread's own threads need none, which spares most programs an open port.
import type { MessagePort } from "node:worker_threads";
import { whenClosed } from "../../_internal/runtime/workers.ts";
import { realClock, within } from "../_core/mod.ts";
import { markDead } from "./shared/liveness.ts";

/** How long the exit of a thread waits for those that it had started. Idle ones end at once. */
const ORPHAN_GRACE = 100;

export interface Lifeline {
  readonly thread: number;
  readonly port: MessagePort;
}

let sendToParent: ((lifeline: Lifeline) => void) | undefined;

/** Called on every thread that Weft starts. */
export function passLifelinesTo(send: (lifeline: Lifeline) => void): void {
  sendToParent = send;
}

/** Whether the threads that this one starts need a lifeline. */
export function needsLifelines(): boolean {
  return sendToParent !== undefined;
}

/** The lifelines that belong to one thread of ours, or came up through it. */
export class Lifelines {
  readonly #open = new Set<Promise<void>>();

  add(lifeline: Lifeline): void {
    if (sendToParent !== undefined) return sendToParent(lifeline);
    const { thread, port } = lifeline;
    const closed = whenClosed(port).then(() => {
      markDead(thread);
      this.#open.delete(closed);
    });
    this.#open.add(closed);
  }

  /**
   * Waits briefly for them to close, so that a clean stop leaves no port. Undefined if all have.
   */
  closed(): Promise<void> | undefined {
    if (this.#open.size === 0) return undefined;
    return within(realClock, realClock.after(ORPHAN_GRACE), Promise.all(this.#open));
  }
}
