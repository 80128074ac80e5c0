import { parentPort } from "node:worker_threads";
import { onUncaught } from "../../../_internal/runtime/workers.ts";
import type { Outcome, ToParent, ToThread } from "../messages.ts";
import { receiver, send } from "../port.ts";

/** A thread's port to its parent. There is one, however many copies of Weft the thread has. */
export class Connection {
  /** Rises with every message that a task causes, so that its result does not overtake one. */
  postedCount = 0;
  /** Whether the thread is ending by Weft's own doing, which is no crash. */
  isExiting = false;
  /** Each copy's test for a rejection that is only the cancellation of one of its fibers. */
  readonly excuses: ((reason: unknown) => boolean)[] = [];
  /** Who gets the reply to each call that has had none. */
  readonly #callers = new Map<number, (reply: Outcome) => void>();
  #lastCallId = 0;
  #handle: ((message: ToThread) => void) | undefined;

  post(message: ToParent): void {
    send(parentPort!, message);
    if (message.type !== "wake" && message.type !== "done") this.postedCount++;
  }

  /** Sets who gets the messages other than replies, in place of whoever did so far. */
  listen(handle: (message: ToThread) => void): void {
    if (this.#handle === undefined) parentPort!.on("message", receiver(this.#received));
    this.#handle = handle;
  }

  nextCallId(): number {
    return ++this.#lastCallId;
  }

  expectReply(id: number, onReply: (reply: Outcome) => void): void {
    this.#callers.set(id, onReply);
  }

  /** From now on the thread ends when it has nothing left to do. */
  exitWhenIdle(): void {
    parentPort!.unref();
  }

  /** Calls back with what nothing has caught, in place of the runtime's own handling. */
  onUncaught(handle: (error: unknown) => void): void {
    onUncaught((error, isRejection) => {
      if (!isRejection || !this.excuses.some((isHarmless) => isHarmless(error))) handle(error);
    });
  }

  readonly #received = (message: ToThread): void => {
    if (message.type !== "reply") return this.#handle!(message);
    const onReply = this.#callers.get(message.id)!;
    this.#callers.delete(message.id);
    onReply(message);
  };
}
