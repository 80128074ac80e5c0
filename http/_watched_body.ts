import { realClock, type Timer } from "../service/_core/mod.ts";
import { markExpected } from "./_expected_errors.ts";

/**
 * The most bytes that an engine is given to send at once. It tells of its progress only between two
 * chunks, so a client that reads a larger one slowly would seem to have stalled.
 */
export const MAX_CHUNK = 64 * 1024;

/** Knows whether the reader of a body has taken all of it. */
export interface BodyProgress {
  readonly isComplete: boolean;
  /** What its source failed with. */
  readonly error?: unknown;
}

/** The streams that know their own progress, and so need no `WatchedBody` around them. */
export const knownProgress: WeakMap<ReadableStream, BodyProgress> = new WeakMap();

export interface WatchOptions {
  /** The declared length, after which a reader need not ask for the end. */
  readonly length?: number;
  /** How long the reader may take nothing. The time that the source takes is not counted. */
  readonly stallTimeout?: number;
  readonly onStall?: () => void;
  /** Called when the body has been read to its end, has failed or was cancelled. */
  readonly onEnd?: () => void;
}

/** Passes a response's body on, and sees how far its reader gets. It breaks off at a stall. */
export class WatchedBody implements BodyProgress {
  readonly stream: ReadableStream<Uint8Array>;
  isComplete = false;
  error: unknown;
  readonly #source: ReadableStreamDefaultReader<Uint8Array>;
  readonly #options: WatchOptions;
  /** What is left of a large chunk. */
  #rest: Uint8Array | undefined;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #isGivenUp = false;
  #missing: number;
  #stallTimeout: number;
  #timer: Timer | undefined;

  constructor(source: ReadableStream<Uint8Array>, options: WatchOptions) {
    this.#source = source.getReader();
    this.#options = options;
    this.#missing = options.length ?? Infinity;
    this.#stallTimeout = options.stallTimeout ?? Infinity;
    this.stream = new ReadableStream({
      start: (controller) => void (this.#controller = controller),
      pull: (controller) => this.#pull(controller),
      cancel: (reason) => {
        this.#isGivenUp = true;
        const cancelled = this.#source.cancel(reason);
        this.stopTiming();
        options.onEnd?.();
        return cancelled;
      },
    }, { highWaterMark: 0 });
  }

  /** Breaks the body off, and cancels its source. */
  abort(reason: unknown): void {
    this.#isGivenUp = true;
    this.stopTiming();
    this.#controller.error(reason);
    this.#source.cancel(reason).catch(() => {});
    this.#options.onEnd?.();
  }

  /** Says that the reader is done with the body. */
  stopTiming(): void {
    this.#stallTimeout = Infinity;
    this.#clearTimer();
  }

  async #pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    this.#clearTimer();
    try {
      let chunk = this.#rest ?? (await this.#source.read()).value;
      if (chunk === undefined) {
        // This throws if the end came because the stream was cancelled.
        controller.close();
        this.isComplete = this.#missing <= 0 || this.#missing === Infinity;
        return this.#options.onEnd?.();
      }
      this.#rest = undefined;
      if (
        this.#stallTimeout < Infinity && chunk instanceof Uint8Array && chunk.length > MAX_CHUNK
      ) {
        this.#rest = chunk.subarray(MAX_CHUNK);
        chunk = chunk.subarray(0, MAX_CHUNK);
      }
      controller.enqueue(chunk);
      this.isComplete = (this.#missing -= chunk.length) <= 0;
    } catch (error) {
      if (!this.#isGivenUp) this.error = error;
      this.#options.onEnd?.();
      throw error;
    } finally {
      // After the end or an error too, since the reader may be held up by the last chunk.
      this.#startTimer();
    }
  }

  #startTimer(): void {
    const limit = this.#stallTimeout;
    if (limit === Infinity) return;
    this.#timer = realClock.setTimer(realClock.after(limit), () => {
      this.abort(markExpected(new Error(`The client read nothing for ${limit} ms`)));
      this.#options.onStall?.();
    });
  }

  #clearTimer(): void {
    if (this.#timer !== undefined) realClock.clearTimer(this.#timer);
    this.#timer = undefined;
  }
}
