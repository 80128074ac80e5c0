import {
  adopt,
  captureContext,
  currentFiber,
  type FiberCore,
  inContext,
} from "../../service/_core/mod.ts";
import { hasFailed, isExpected, markExpected } from "../_expected_errors.ts";
import { BodyBuffer } from "./_body_buffer.ts";
import type { LongLived } from "./_lifecycle.ts";
import type { ByteWriter } from "./types.ts";

export type StopMode = "finish" | "break" | "end";

/** Work that a request owns. */
export interface Running {
  /**
   * Says that the request's response has ended. Returns true if the work goes on for somebody else,
   * so that the request need not wait for it.
   */
  outliveResponse(): boolean;
}

/** The request or the service that a producer works for. */
export interface ProducerOwner {
  /** Counts the stream as in flight, until `remove`. */
  add(producer: Running & LongLived): void;
  remove(producer: Running & LongLived): void;
  /** The producer has failed with this error, which has been reported. */
  failed?(error: unknown): void;
  /** A stop has cut the stream short. */
  stopped?(): void;
  /** The stream has ended on a client that does not read the rest. Absent with no connection. */
  readonly giveUp?: () => void;
  /** Whether an error says only that the request is over. */
  isAbortReason?(error: unknown): boolean;
  /** Whether an error says only that the client broke off its upload. */
  isClientFault?(error: unknown): boolean;
}

/**
 * A byte stream that a fiber writes. It ends with the fiber, and cancelling it cancels the fiber.
 * It ends cleanly only if the fiber finished its work, or if it is a feed that a stop has ended.
 * In every other case it breaks off.
 */
export class Producer implements Running, LongLived {
  readonly #buffer: BodyBuffer;
  #fiber: FiberCore | undefined;
  #owner: ProducerOwner | undefined;
  /** The parent of that fiber, if it is still alive when the stream is first read. */
  #creator = currentFiber();
  /**
   * Whether the first read came from outside any fiber. The first bytes then go with the headers.
   */
  #mayRunNow = false;
  /**
   * `length` is the Content-Length, and `epilogue` is written at a clean end. A raw route keeps
   * these.
   */
  rules = { onStop: "end" as StopMode, length: Infinity, epilogue: "" };
  /** Called at a stop, to release a fiber from a native read that cancelling cannot interrupt. */
  onEnd: (() => void) | undefined;

  /**
   * `start` is called at the first read, so a stream that nobody reads costs no fiber. It sees the
   * AsyncLocalStorage values of this call.
   */
  constructor(start?: (producer: Producer) => void) {
    const context = captureContext();
    this.#buffer = new BodyBuffer({
      firstRead: start && (() => {
        this.#mayRunNow = currentFiber() === undefined;
        inContext(context, () => start(this));
      }),
      readerLeft: () => this.#cancel(),
    });
  }

  get readable(): ReadableStream<Uint8Array> {
    return this.#buffer.readable;
  }

  get writer(): ByteWriter {
    return this.#buffer.writer;
  }

  /** Ends a stream that gets no fiber. */
  skip(isClean: boolean): void {
    this.#buffer.close(isClean ? undefined : cutError());
  }

  /**
   * Starts the fiber that writes. It runs up to its first wait even if it is cancelled by then,
   * because it may have been handed something that only it will release.
   */
  run(fiber: FiberCore, owner: ProducerOwner): void {
    this.#fiber = fiber;
    this.#owner = owner;
    this.#buffer.onStall = owner.giveUp;
    this.#buffer.onWrongLength = (error) => fiber.service.report(error, fiber);
    this.#buffer.expect(this.rules.length, this.rules.epilogue);
    fiber.claim();
    fiber.runEvenIfCancelled();
    fiber.ending.subscribe(() => {
      this.#fiber = undefined;
      this.#buffer.close(this.#failureOf(fiber, owner));
      owner.remove(this);
    });
    adopt(this.#creator, fiber);
    this.#creator = undefined;
    owner.add(this);
    if (this.#mayRunNow) fiber.runNow();
    else fiber.start();
  }

  /** Reports an ended fiber's failure, and returns the error that the stream breaks off with. */
  #failureOf(fiber: FiberCore, owner: ProducerOwner): Error | undefined {
    if (!fiber.threw && !fiber.hasSeenCancellation) return undefined;
    if (hasFailed(fiber, (error) => isExpected(error) || owner.isClientFault?.(error) === true)) {
      fiber.service.report(fiber.outcome, fiber);
      owner.failed?.(fiber.outcome);
    }
    if (hasFailed(fiber, (error) => owner.isAbortReason?.(error) === true)) {
      return markExpected(new Error("The stream's producer failed", { cause: fiber.outcome }));
    }
    return this.rules.onStop === "end" ? undefined : cutError();
  }

  outliveResponse(): boolean {
    // A clone of the response may still be read. But middleware may also have begun to read the
    // stream and dropped it, and then the fiber would wait for ever.
    return this.#buffer.watchForAbsentReader(() => this.#cancel());
  }

  #cancel(): void {
    // After the last declared byte the fiber is free to go on with work of its own.
    if (this.#buffer.isWhole) return;
    // This comes first, so that a waiting write ends with the cancellation.
    this.#fiber?.cancel();
    this.#buffer.abort(cutError);
  }

  end(): void {
    const fiber = this.#fiber;
    const { onStop } = this.rules;
    if (fiber === undefined || onStop === "finish" || this.#buffer.isWhole) return;
    fiber.cancel();
    this.onEnd?.();
    if (!fiber.interruptionEnabled) return;
    // A feed may write some last words as it cleans up, unless it is held up in a foreign await.
    if (onStop === "break") this.#buffer.close(cutError());
    else if (fiber.state === "running") this.#buffer.close();
    this.#owner!.stopped?.();
  }

  destroy(): void {
    this.#fiber?.cancel();
    this.#buffer.close(this.rules.onStop === "end" ? undefined : cutError());
  }
}

function cutError(): Error {
  return markExpected(new Error("The stream was cut short: its producer was cancelled"));
}
