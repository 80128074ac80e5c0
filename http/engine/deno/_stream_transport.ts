import { dropSocket } from "../../../_internal/runtime/websocket.ts";
import { queuedSize } from "../../_queued_size.ts";
import {
  type ConnectSettings,
  type Message,
  SEND_BUFFER,
  type SocketEvents,
  type SocketTransport,
} from "../_driver.ts";
import { clientCode, noteRefusal } from "./_native_transport.ts";

/** The part of `WebSocketStream` in use. Its own types exist only with `--unstable-net`. */
interface SocketStream {
  readonly opened: Promise<{
    readable: ReadableStream<Message>;
    writable: WritableStream<string | Uint8Array>;
    protocol: string;
  }>;
  readonly closed: Promise<{ closeCode: number; reason: string }>;
  close(info?: { closeCode: number; reason: string }): void;
}

export const { WebSocketStream } = globalThis as unknown as {
  WebSocketStream?: new (url: string, options: object) => SocketStream;
};

/** A client on `WebSocketStream`, which reads from the wire only when asked. */
export class StreamTransport implements SocketTransport {
  readonly #stream: SocketStream;
  readonly #events: SocketEvents;
  readonly #abort = new AbortController();
  #writer: WritableStreamDefaultWriter<string | Uint8Array> | undefined;
  #lastWrite: Promise<void> | undefined;
  #unsent = 0;
  #hasClosed = false;
  #resumed: PromiseWithResolvers<void> | undefined;

  constructor(url: URL, { protocols, headers }: ConnectSettings, events: SocketEvents) {
    this.#stream = new WebSocketStream!(url.href, {
      protocols,
      headers,
      signal: this.#abort.signal,
    });
    this.#events = events;
    this.#stream.closed.catch(() => {});
    this.#run().catch((error) => {
      const message = error?.message ?? "";
      noteRefusal(message, events);
      events.ended(1006, message);
    });
  }

  async #run(): Promise<void> {
    const { readable, writable, protocol } = await this.#stream.opened;
    this.#writer = writable.getWriter();
    this.#events.opened(protocol);
    for await (const message of readable) {
      this.#events.received(message);
      if (this.#resumed !== undefined) await this.#resumed.promise;
    }
    const { closeCode, reason } = await this.#stream.closed;
    // The stream's `close()` leaves a timer, which the caller's tests would report as a leak.
    if (this.#hasClosed) await new Promise((resolve) => setTimeout(resolve));
    this.#events.ended(closeCode, reason);
  }

  get isBehind(): boolean {
    return this.#unsent >= SEND_BUFFER;
  }

  send(message: string | Uint8Array): void {
    const size = queuedSize(message);
    const sent = () => {
      this.#unsent -= size;
      this.#events.drained();
    };
    this.#unsent += size;
    // If a write fails, the reading fails too, and `#run` reports that.
    this.#lastWrite = this.#writer!
      .write(typeof message === "string" ? message : new Uint8Array(message))
      .then(sent, () => {});
  }

  close(code: number, reason: string): void {
    // The close frame would overtake what is still queued in the writer.
    const close = () => this.#closeOnce({ closeCode: clientCode(code), reason });
    if (this.#unsent === 0) close();
    else this.#lastWrite!.then(close);
  }

  terminate(): void {
    this.#abort.abort();
    this.setPaused(false);
    this.#closeOnce();
    dropSocket(this.#stream);
  }

  #closeOnce(info?: { closeCode: number; reason: string }): void {
    if (!this.#hasClosed) this.#stream.close(info);
    this.#hasClosed = true;
  }

  setPaused(isPaused: boolean): void {
    this.#resumed?.resolve();
    this.#resumed = isPaused ? Promise.withResolvers() : undefined;
  }
}
