import { keepingContext } from "../../_internal/runtime/iterators.ts";
import { markThreadBound } from "../../_internal/thread_marks.ts";
import {
  type AbortWatcher,
  completed,
  currentFiber,
  earlyRejection,
  type Entry,
  failed,
  type FiberCore,
  outside,
  unwatchAbort,
  type WaitOptions,
  WaitQueue,
  watchAbort,
} from "../../service/_core/mod.ts";
import type { IncomingStream } from "./incoming_stream.ts";

type Step<T> = IteratorResult<T, undefined>;

const NEXT = { name: "next", isExternal: true };
const DONE: Step<never> = Object.freeze({ done: true, value: undefined });

/** A connection and its parser. An error from either ends the stream. */
export interface Source<T> {
  /** The class that `dump()` names. */
  readonly owner: string;
  /** The head of the latest response. */
  readonly response: Response;
  /** Whether there will be nothing more to take. */
  readonly isDone: boolean;
  /** The next item among the bytes that have arrived. */
  take(): T | undefined;
  /** Waits for more bytes. Called outside any fiber, and only when there is nothing to take. */
  fill(): Promise<void>;
  /** Frees everything, and makes a `fill` that is under way settle. */
  close(): void;
}

/**
 * The stream of events or parts that a client returns. Readers wait in a queue, never on the
 * network itself, and an item leaves the parser only in the step that hands it to a reader. So a
 * reader that is interrupted or times out loses nothing.
 */
export class ParsedStream<T> implements IncomingStream<T>, AbortWatcher {
  readonly #source: Source<T>;
  readonly #signal: AbortSignal | undefined;
  readonly #readers: WaitQueue<Step<T>>;
  /** The subscription to the end of the fiber that opened the stream. */
  readonly #openerSubscription: Entry<FiberCore> | undefined;
  #lastReaderId: number | undefined;
  #isFilling = false;
  #isClosed = false;
  #failure: { error: unknown } | undefined;

  static {
    markThreadBound(this, "pass on what it yields through a ThreadChannel");
  }

  constructor(source: Source<T>, signal: AbortSignal | undefined) {
    this.#source = source;
    this.#signal = signal;
    this.#readers = new WaitQueue({ owner: source.owner });
    this.#openerSubscription = currentFiber()?.ending.subscribe((fiber) =>
      this.#openerEnded(fiber)
    );
    if (signal?.aborted) this.#fail(signal.reason);
    else if (signal !== undefined) watchAbort(signal, this);
  }

  get status(): number {
    return this.#source.response.status;
  }

  get headers(): Headers {
    return this.#source.response.headers;
  }

  next(options?: WaitOptions): Promise<Step<T>> {
    this.#lastReaderId = currentFiber()?.id;
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    const step = this.#isFilling ? undefined : this.#take();
    if (this.#failure !== undefined) return failed(this.#failure.error);
    if (this.#isClosed) return completed(DONE);
    if (step !== undefined) return completed(step);
    const waiting = this.#readers.wait(NEXT, options);
    // Read even if the wait has already expired, so that polling with a timeout of 0 makes
    // progress.
    if (!this.#isFilling) outside(() => this.#fill());
    return waiting;
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    if (this.#signal !== undefined) unwatchAbort(this.#signal, this);
    this.#openerSubscription?.leave();
    this.#source.close();
    this.#readers.wakeAll(DONE);
  }

  aborted(reason: unknown): void {
    this.#fail(reason);
  }

  [Symbol.asyncIterator](): AsyncIterator<T, undefined> {
    return keepingContext({
      next: () => this.next(),
      return: () => this[Symbol.asyncDispose]().then(() => DONE),
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return completed(this.close());
  }

  /** Takes the next item. Undefined if there is none yet, or if the stream has ended or failed. */
  #take(): Step<T> | undefined {
    if (this.#isClosed) return undefined;
    try {
      const value = this.#source.take();
      if (value !== undefined) return { done: false, value };
      if (this.#source.isDone) this.close();
    } catch (error) {
      this.#fail(error);
    }
  }

  async #fill(): Promise<void> {
    const readers = this.#readers;
    this.#isFilling = true;
    try {
      do {
        await this.#source.fill();
        for (let step; readers.size > 0 && (step = this.#take()) !== undefined;) {
          readers.wakeOne(step);
        }
      } while (readers.size > 0);
    } catch (error) {
      this.#fail(error);
    }
    this.#isFilling = false;
  }

  /**
   * A loop whose read throws does not call `return()`. Without this, a stream that was not declared
   * with `await using` would outlive its cancelled fiber, and keep a stopped process alive.
   */
  #openerEnded(fiber: FiberCore): void {
    if (!fiber.threw || fiber.id !== this.#lastReaderId || this.#readers.size > 0) return;
    const message = "Cannot read: the stream was closed when the fiber that opened it threw";
    this.#fail(new Error(message, { cause: fiber.outcome }));
  }

  #fail(error: unknown): void {
    if (this.#isClosed) return;
    this.#failure = { error };
    this.#readers.failAll(error);
    this.close();
  }
}
