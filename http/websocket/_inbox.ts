import { Buffer } from "node:buffer";
import { Deque } from "../../_internal/deque.ts";
import {
  completed,
  earlyRejection,
  failed,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../../service/_core/mod.ts";
import { queuedSize } from "../_queued_size.ts";
import type { Message } from "../engine/_driver.ts";

/** A transport that can pause does so at this many unread bytes, and resumes at half as many. */
const PAUSE_AT = 1024 * 1024;

/** A read is woken with a message, or with the error that says why no more will come. */
export type Read<R> = WaitKind<Message | Error, R> & { convert(next: Message | Error): R };

export const WAIT_TARGET = { owner: "WebSocketConnection" };

/** Whether a message has more than `limit` bytes. Text is measured only if it is long enough to. */
export function exceeds(message: Message, limit: number): boolean {
  if (typeof message !== "string") return message.length > limit;
  return message.length * 3 > limit && Buffer.byteLength(message) > limit;
}

/** The messages that have arrived, and the reads that wait for one. */
export class Inbox {
  readonly #readers = new WaitQueue<Message | Error>(WAIT_TARGET);
  readonly #owner: { setPaused(isPaused: boolean): void; readBegan(): void };
  #messages: Deque<Message> | undefined;
  #end: Error | undefined;
  /** The size of the unread messages, as `queuedSize` counts it. */
  size = 0;
  isFull = false;

  constructor(owner: { setPaused(isPaused: boolean): void; readBegan(): void }) {
    this.#owner = owner;
  }

  get hasReaders(): boolean {
    return this.#readers.size > 0;
  }

  put(message: Message): void {
    if (this.#readers.wakeOne(message)) return;
    (this.#messages ??= new Deque()).push(message);
    this.size += queuedSize(message);
    if (!this.isFull && this.size >= PAUSE_AT) this.#owner.setPaused(this.isFull = true);
  }

  /** Says that no more messages will come. Those that have arrived can still be read. */
  end(why: Error): void {
    this.#readers.wakeAll(this.#end = why);
  }

  read<R>(kind: Read<R>, options: WaitOptions | undefined): Promise<R> {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    const next = this.#take() ?? this.#end;
    if (next === undefined) {
      if (!this.hasReaders) this.#owner.readBegan();
      return this.#readers.wait(kind, options);
    }
    try {
      return completed(kind.convert(next));
    } catch (error) {
      return failed(error);
    }
  }

  #take(): Message | undefined {
    const message = this.#messages?.shift();
    if (message === undefined) return undefined;
    this.size -= queuedSize(message);
    if (this.isFull && this.size <= PAUSE_AT / 2) this.#owner.setPaused(this.isFull = false);
    return message;
  }
}
