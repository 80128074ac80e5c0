import type { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import { markExpected } from "../../_expected_errors.ts";

type Bytes = Uint8Array<ArrayBuffer>;

/** How many bytes a reader may fall behind once the response has ended. */
const MAX_UNREAD = 1024 * 1024;
const BYTE_COUNT = { highWaterMark: 0, size: (chunk: Bytes) => chunk.length };

/** A request's body as a web stream. It reads only on demand, and never ends short in silence. */
export class RequestBody {
  readonly stream: ReadableStream<Bytes>;
  /** What the stream failed with, if the client broke off. */
  clientError: Error | undefined;
  readonly #source: IncomingMessage;
  readonly #onFirstRead: () => void;
  /** Undefined once the stream has ended. */
  #controller: ReadableStreamDefaultController<Bytes> | undefined;
  #wasRead = false;
  #isAnswered = false;

  constructor(source: IncomingMessage, onFirstRead: () => void) {
    this.#source = source;
    this.#onFirstRead = onFirstRead;
    this.stream = new ReadableStream<Bytes>({
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#pull(),
      cancel: () => void this.#detach(),
    }, BYTE_COUNT);
  }

  /**
   * Called when the response has ended. From then on the rest of the body is taken off the wire
   * whether it is read or not, since the client may wait to send it before it looks at the answer.
   */
  answered(): void {
    this.#isAnswered = true;
    if (this.#source.complete) this.#finish();
    else if (this.#controller !== undefined) this.#pull();
  }

  #pull(): void {
    const source = this.#source;
    if (source.destroyed) return this.#finish();
    if (!this.#wasRead) {
      this.#wasRead = true;
      this.#onFirstRead();
      source.on("data", this.#onData).on("end", this.#finish).on("close", this.#finish);
    }
    source.resume();
  }

  readonly #onData = (chunk: Buffer): void => {
    const controller = this.#controller!;
    // This comes first, as `enqueue` may call `pull` for a read that is already waiting.
    if (!this.#isAnswered) this.#source.pause();
    controller.enqueue(new Uint8Array(chunk));
    if (!this.#isAnswered || controller.desiredSize! >= -MAX_UNREAD) return;
    const message = "Cannot read the request's body: over 1 MiB of it was left unread after the " +
      "response had ended; read it before you answer";
    this.#detach()!.error(new TypeError(message));
  };

  /** No more will arrive. A body that arrived whole stays readable although its client has left. */
  readonly #finish = (): void => {
    const source = this.#source;
    const controller = this.#detach();
    if (controller === undefined) return;
    if (source.complete) {
      for (let chunk; (chunk = source.read()) !== null;) controller.enqueue(new Uint8Array(chunk));
      return controller.close();
    }
    this.clientError = new Error("The client broke off its request", { cause: source.errored });
    controller.error(markExpected(this.clientError));
  };

  #detach(): ReadableStreamDefaultController<Bytes> | undefined {
    const controller = this.#controller;
    this.#controller = undefined;
    this.#source.off("data", this.#onData);
    return controller;
  }
}
