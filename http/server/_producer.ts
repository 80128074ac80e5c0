import { AsyncLocalStorage } from "node:async_hooks";
import { mismatch } from "../../_internal/check.ts";
import {
  adopt,
  completed,
  currentFiber,
  earlyRejection,
  failed,
  type FiberCore,
  outside,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../../service/_core/mod.ts";
import { queuedSize } from "../_queued_size.ts";
import { hasFailed, isExpected, markExpected } from "./_expected_errors.ts";
import type { LongLived } from "./_lifecycle.ts";
import type { ByteWriter } from "./types.ts";

/** Writes wait once this many bytes are unread. */
const HIGH_WATER_MARK = 16 * 1024;

/** One `pull` covers this many bytes. A pull for each small chunk would add a tenth to its cost. */
const BYTES_PER_PULL = HIGH_WATER_MARK / 8;
const WRITE: WaitKind<void> = { name: "write", isExternal: true };
const WAIT_TARGET = { owner: "ByteWriter" };
const encoder = new TextEncoder();

/**
 * A byte stream that a fiber writes. It ends with the fiber, and cancelling it cancels the fiber.
 */
export class Producer implements LongLived {
  readonly readable: ReadableStream<Uint8Array>;
  readonly writer: ByteWriter = { write: (data, options) => this.#write(data, options) };
  readonly #writers = new WaitQueue<void, Uint8Array | string>(WAIT_TARGET);
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #start: ((producer: Producer) => void) | undefined;
  #fiber: FiberCore | undefined;
  /** The parent of that fiber, if it is still alive when the stream is first read. */
  #creator = currentFiber();
  /** The bytes written since the last `pull`, which is an upper bound on those that are unread. */
  #unread = 0;
  /** Resolves the promise of the last `pull`, so that the stream may call `pull` again. */
  #allowPull: (() => void) | undefined;
  /** Why nothing more can be written. */
  #closedBecause: string | undefined;
  /**
   * The fiber's failure. It is held back until all is read, because an error drops queued chunks.
   */
  #failure: Error | undefined;
  /** Called by `end()`, to release a fiber from a native read that cancelling cannot interrupt. */
  onEnd: (() => void) | undefined;

  /**
   * `start` is called at the first read, so a stream that nobody reads costs no fiber. It sees the
   * AsyncLocalStorage values of this call.
   */
  constructor(start?: (producer: Producer) => void) {
    this.#start = start && outside(() => AsyncLocalStorage.bind(start));
    this.readable = outside(() =>
      new ReadableStream<Uint8Array>({
        start: (controller) => void (this.#controller = controller),
        pull: () => this.#pull(),
        cancel: () => this.#readerLeft(),
      }, { highWaterMark: 0 })
    );
  }

  /** Starts the fiber that writes. `owner` counts the stream as in flight until that fiber ends. */
  run(fiber: FiberCore, owner?: { add(it: LongLived): void; remove(it: LongLived): void }): void {
    this.#fiber = fiber;
    fiber.claim();
    fiber.ending.subscribe(() => {
      this.#fiber = undefined;
      if (hasFailed(fiber, isExpected)) {
        fiber.service.report(fiber.outcome, fiber);
        this.#failure = markExpected(
          new Error("The stream's producer failed", { cause: fiber.outcome }),
        );
      }
      this.#finish();
      owner?.remove(this);
    });
    adopt(this.#creator, fiber);
    this.#creator = undefined;
    owner?.add(this);
    fiber.start();
  }

  end(): void {
    if (this.#fiber === undefined) this.#finish();
    else this.#fiber.cancel();
    this.onEnd?.();
  }

  destroy(): void {
    this.end();
  }

  #write(data: Uint8Array | string, options: WaitOptions | undefined): Promise<void> {
    if (typeof data !== "string" && !(data instanceof Uint8Array)) {
      return failed(new TypeError(mismatch("write", "data", "a Uint8Array or a string", data)));
    }
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    if (this.#closedBecause !== undefined) return failed(this.#closedError());
    if (this.#unread >= HIGH_WATER_MARK || this.#writers.size > 0) {
      return this.#writers.wait(WRITE, options, data);
    }
    this.#enqueue(data);
    return completed(undefined);
  }

  #enqueue(data: Uint8Array | string): void {
    if (data.length === 0) return;
    const chunk = typeof data === "string" ? encoder.encode(data) : new Uint8Array(data);
    this.#unread += queuedSize(chunk);
    this.#controller.enqueue(chunk);
    if (this.#unread >= BYTES_PER_PULL) this.#allowPull?.();
  }

  /** With a high-water mark of 0, this is called only when the reader has taken everything. */
  #pull(): Promise<void> | void {
    this.#unread = 0;
    if (this.#failure !== undefined) return this.#controller.error(this.#failure);
    const pulled = new Promise<void>((resolve) => this.#allowPull = resolve);
    this.#admit(HIGH_WATER_MARK);
    const start = this.#start;
    this.#start = undefined;
    start?.(this);
    return pulled;
  }

  /** Lets waiting writes through, in order, until `limit` bytes are unread. */
  #admit(limit: number): void {
    for (let next; this.#unread < limit && (next = this.#writers.first) !== undefined;) {
      const { data } = next;
      next.wake();
      this.#enqueue(data);
    }
  }

  #finish(): void {
    if (this.#closedBecause !== undefined) return;
    this.#admit(Infinity);
    this.#closedBecause = "the response has ended";
    if (this.#failure === undefined) this.#controller.close();
    else if (this.#unread === 0) this.#controller.error(this.#failure);
    else this.#allowPull?.();
  }

  #readerLeft(): void {
    this.#closedBecause = "the client has left";
    this.#fiber?.cancel();
    if (this.#writers.size > 0) this.#writers.failAll(this.#closedError());
  }

  #closedError(): Error {
    return markExpected(new Error(`Cannot write: ${this.#closedBecause}`));
  }
}
