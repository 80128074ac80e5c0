import { mismatch } from "../../_internal/check.ts";
import {
  completed,
  earlyRejection,
  failed,
  outside,
  realClock,
  TimeoutError,
  type Timer,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../../service/_core/mod.ts";
import { markExpected } from "../_expected_errors.ts";
import { queuedSize } from "../_queued_size.ts";
import { type BodyProgress, knownProgress } from "../_watched_body.ts";
import type { ByteWriter } from "./types.ts";

/** Writes wait once this many bytes are unread. */
const HIGH_WATER_MARK = 16 * 1024;
/** One `pull` covers this many bytes. A pull for each small chunk would add a tenth to its cost. */
const BYTES_PER_PULL = HIGH_WATER_MARK / 8;
/** How long a reader has to take the rest of a body that failed, or whose writer gave up on it. */
const LAST_READ_TIMEOUT = 1_000;
/**
 * A reader that asks for nothing for this long, once its request is over, has dropped the stream.
 */
const ABSENT_READER_TIMEOUT = 5_000;

const WRITE: WaitKind<void> = { name: "write", isExternal: true };
const encoder = new TextEncoder();

/** What a buffer tells of its reader. */
export interface ReaderEvents {
  firstRead: (() => void) | undefined;
  readerLeft(): void;
}

/** The bounded buffer between the writes of a producer and the reader of its stream. */
export class BodyBuffer implements BodyProgress {
  readonly readable: ReadableStream<Uint8Array>;
  readonly writer: ByteWriter = { write: (data, options) => this.#write(data, options) };
  readonly owner = "ByteWriter";
  readonly #writers = new WaitQueue<void, Uint8Array | string>(this);
  readonly #events: ReaderEvents;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  /** The bytes written since the last `pull`, which is an upper bound on those that are unread. */
  #unread = 0;
  /** Resolves the promise of the last `pull`, so that the stream may call `pull` again. */
  #allowPull: (() => void) | undefined;
  /** The bytes that are missing from the declared length. */
  #missing = Infinity;
  #epilogue = "";
  /** Whether a write has waited for the reader until it timed out, with nothing read since. */
  #hasTimedOut = false;
  /** Whether the stream has been closed with no failure, and not cancelled since. */
  #hasEndedWell = false;
  /** Why nothing more can be written. */
  #closedBecause: string | undefined;
  /** The end of the stream, held back until all is read, because an error drops queued chunks. */
  #heldEnd: { failure: Error | undefined; timer: Timer | undefined } | undefined;
  /** Called if the reader does not take the rest of such a stream in time. */
  onStall: (() => void) | undefined;
  /** Called if what was written does not add up to the declared length. The stream breaks off. */
  onWrongLength: ((error: RangeError) => void) | undefined;
  /** Set by `watchForAbsentReader`. */
  #absence: { timer: Timer; callback: () => void } | undefined;

  constructor(events: ReaderEvents) {
    this.#events = events;
    this.readable = outside(() =>
      new ReadableStream<Uint8Array>({
        start: (controller) => void (this.#controller = controller),
        pull: () => this.#pull(),
        cancel: () => {
          this.#closedBecause ??= "the client has left";
          this.#hasEndedWell = false;
          this.#takeHeldEnd();
          this.#stopWatching();
          events.readerLeft();
        },
      }, { highWaterMark: 0 })
    );
    knownProgress.set(this.readable, this);
  }

  get isComplete(): boolean {
    return this.#hasEndedWell && this.#controller.desiredSize === 0;
  }

  /** Whether the body has reached its declared length, at which it ends by itself. */
  get isWhole(): boolean {
    return this.#missing === 0;
  }

  /** Sets the body's declared length, and the text that is written at a clean end. */
  expect(length: number, epilogue: string): void {
    this.#missing = length;
    this.#epilogue = epilogue;
    if (this.isWhole) this.close();
  }

  /** Ends the stream after all that was written: cleanly, or with a failure. */
  close(failure?: Error): void {
    if (this.#closedBecause !== undefined) return;
    this.#closedBecause = "the response has ended";
    this.#stopWatching();
    this.#admit(Infinity);
    if (failure === undefined && this.#missing > 0) this.#enqueue(this.#epilogue);
    if (this.#missing < 0 || (failure === undefined && !this.isWhole && this.#missing < Infinity)) {
      const how = this.#missing < 0
        ? `${-this.#missing} bytes more`
        : `${this.#missing} bytes less`;
      const error = new RangeError(`The stream's producer wrote ${how} than its Content-Length`);
      this.onWrongLength?.(error);
      failure = markExpected(error);
    }
    if (this.#unread === 0 || (failure === undefined && !this.#hasTimedOut)) {
      return this.#end(failure);
    }
    const timer = this.onStall &&
      realClock.setTimer(realClock.after(LAST_READ_TIMEOUT), this.onStall);
    this.#heldEnd = { failure, timer };
    this.#allowPull?.();
  }

  /** Ends the stream now, as nobody will read the rest. Waiting writes fail. */
  abort(failure: () => Error): void {
    if (this.#closedBecause === undefined || this.#takeHeldEnd()) this.#controller.error(failure());
    this.#closedBecause ??= "the response has ended";
    this.#stopWatching();
    if (this.#writers.size > 0) this.#writers.failAll(this.#closedError());
  }

  /** Calls back if nobody asks for more for a while. Returns false if the stream has ended. */
  watchForAbsentReader(callback: () => void): boolean {
    if (this.#closedBecause !== undefined) return false;
    this.#stopWatching();
    const timer = realClock.setTimer(realClock.after(ABSENT_READER_TIMEOUT), () => {
      // With nothing written since the last `pull`, the read that caused it is still waiting.
      if (this.#unread > 0) callback();
    });
    this.#absence = { timer, callback };
    if (this.#unread > 0) this.#allowPull?.();
    return true;
  }

  #stopWatching(): void {
    if (this.#absence !== undefined) realClock.clearTimer(this.#absence.timer);
    this.#absence = undefined;
  }

  withdrawn(reason: unknown): void {
    this.#hasTimedOut ||= reason instanceof TimeoutError;
  }

  #write(data: Uint8Array | string, options: WaitOptions | undefined): Promise<void> {
    if (typeof data !== "string" && !(data instanceof Uint8Array)) {
      return failed(new TypeError(mismatch("write", "data", "a Uint8Array or a string", data)));
    }
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    if (this.#closedBecause !== undefined) {
      return this.isWhole && data.length === 0 ? completed(undefined) : failed(this.#closedError());
    }
    if (this.#unread >= HIGH_WATER_MARK || this.#writers.size > 0) {
      const hadTimedOut = this.#hasTimedOut;
      const waiting = this.#writers.wait(WRITE, options, data);
      // A write that expires at once only asks whether there is room, and gives up on nobody.
      this.#hasTimedOut = hadTimedOut;
      return waiting;
    }
    this.#enqueue(data);
    return completed(undefined);
  }

  #enqueue(data: Uint8Array | string): void {
    if (data.length === 0) return;
    const chunk = typeof data === "string" ? encoder.encode(data) : new Uint8Array(data);
    this.#missing -= chunk.length;
    // A part of it would fill the declared length, and make the body look whole.
    if (this.#missing < 0) return this.close();
    // The reader's time starts when it has something to take.
    if (this.#unread === 0 && this.#absence) this.watchForAbsentReader(this.#absence.callback);
    this.#unread += queuedSize(chunk);
    this.#controller.enqueue(chunk);
    if (this.#unread >= BYTES_PER_PULL || this.#absence !== undefined) this.#allowPull?.();
    if (this.isWhole) this.close();
  }

  /** With a high-water mark of 0, this is called only when the reader has taken everything. */
  #pull(): Promise<void> | void {
    this.#unread = 0;
    this.#hasTimedOut = false;
    const held = this.#takeHeldEnd();
    if (held !== undefined) return this.#end(held.failure);
    const pulled = new Promise<void>((resolve) => this.#allowPull = resolve);
    this.#admit(HIGH_WATER_MARK);
    const { firstRead } = this.#events;
    this.#events.firstRead = undefined;
    firstRead?.();
    return pulled;
  }

  /** Lets waiting writes through, in order, until `limit` bytes are unread. */
  #admit(limit: number): void {
    for (let next; this.#unread < limit && (next = this.#writers.first) !== undefined;) {
      if (this.isWhole) return this.#writers.failAll(this.#closedError());
      const { data } = next;
      next.wake();
      this.#enqueue(data);
    }
  }

  #takeHeldEnd(): { failure: Error | undefined } | undefined {
    const held = this.#heldEnd;
    if (held?.timer !== undefined) realClock.clearTimer(held.timer);
    this.#heldEnd = undefined;
    return held;
  }

  #end(failure: Error | undefined): void {
    this.#hasEndedWell = failure === undefined;
    if (failure === undefined) this.#controller.close();
    else this.#controller.error(failure);
  }

  #closedError(): Error {
    if (this.isWhole) {
      return new RangeError("Cannot write: the body has reached its Content-Length");
    }
    return markExpected(new Error(`Cannot write: ${this.#closedBecause}`));
  }
}
