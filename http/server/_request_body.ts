import { outside, realClock, TimeoutError } from "../../service/_core/mod.ts";
import { markExpected } from "../_expected_errors.ts";
import { statusResponse } from "../_responses.ts";
import type { Exchange } from "../engine/_driver.ts";
import { SizeLimitError } from "../errors.ts";

type Reader = ReadableStreamDefaultReader<Uint8Array>;

/**
 * Holds a request's body to its limit and to the stall timeout. Nothing is read before the handler
 * asks, so a handler that is slow to read is not taken for a stalled client.
 */
export class BodyGuard {
  readonly stream: ReadableStream<Uint8Array>;
  /** Set once the body is known to be too large, or has stalled. */
  status: 408 | 413 | undefined;
  /** Whether a read has failed for that reason. */
  hasThrown = false;
  readonly #exchange: Exchange;
  readonly #limit: number;
  readonly #stallTimeout: number;
  #reader: Reader | undefined;
  #received = 0;

  /** Most bodies need no guard: they have a declared length within the limit, and cannot stall. */
  static for(exchange: Exchange, limit: number, stallTimeout: number): BodyGuard | undefined {
    const length = exchange.bodyLength;
    const mayStall = stallTimeout < Infinity && length !== 0 && !exchange.hasWholeBody;
    if (!mayStall && (length ?? Infinity) <= limit) return undefined;
    return new BodyGuard(exchange, limit, stallTimeout);
  }

  private constructor(exchange: Exchange, limit: number, stallTimeout: number) {
    this.#exchange = exchange;
    this.#limit = limit;
    this.#stallTimeout = stallTimeout;
    const source = exchange.request.body!;
    if ((exchange.bodyLength ?? 0) > limit) this.status = 413;
    if (this.status !== undefined) exchange.discardBody(source);
    this.stream = outside(() =>
      new ReadableStream<Uint8Array>({
        pull: (controller) => this.#pull(source, controller),
        cancel: (reason) => this.#reader?.cancel(reason),
      }, { highWaterMark: 0 })
    );
  }

  /** The answer to a body that has been refused. */
  refusal(): Response {
    return this.status === 408
      ? statusResponse(408, { connection: "close" }, "the body has stalled")
      : statusResponse(413, undefined, `the limit is ${this.#limit} bytes`);
  }

  async #pull(
    source: ReadableStream<Uint8Array>,
    controller: ReadableStreamDefaultController<Uint8Array>,
  ): Promise<void> {
    if (this.status === undefined) {
      const reader = this.#reader ??= source.getReader();
      const { done, value } = await this.#read(reader);
      if (done) return controller.close();
      if ((this.#received += value.byteLength) <= this.#limit) return controller.enqueue(value);
      reader.releaseLock();
      this.#exchange.discardBody(source);
    }
    const message = `The request's body is over ${this.#limit} bytes; raise requestBodyLimit`;
    throw this.#refuse(413, new SizeLimitError(message));
  }

  #read(reader: Reader): Promise<ReadableStreamReadResult<Uint8Array>> {
    const reading = reader.read();
    const timeout = this.#stallTimeout;
    if (timeout === Infinity) return reading;
    return new Promise((resolve, reject) => {
      const timer = realClock.setTimer(realClock.after(timeout), () => {
        // Deno would lose track of a read that is cancelled half way, and never free it.
        reading.then(() => reader.cancel()).catch(() => {});
        const message = `The request's body stalled for ${timeout} ms; raise stallTimeout`;
        reject(this.#refuse(408, new TimeoutError(message)));
      });
      reading.then(resolve, reject).finally(() => realClock.clearTimer(timer));
    });
  }

  #refuse(status: 408 | 413, error: Error): Error {
    this.status = status;
    this.hasThrown = true;
    return markExpected(error);
  }
}
