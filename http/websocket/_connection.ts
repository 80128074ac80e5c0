import { checkLimit, mismatch } from "../../_internal/check.ts";
import { keepingContext } from "../../_internal/runtime/iterators.ts";
import { markThreadBound } from "../../_internal/thread_marks.ts";
import {
  failed,
  suspend,
  UNINTERRUPTIBLE,
  type WaitKind,
  type WaitOptions,
} from "../../service/_core/mod.ts";
import type { Message } from "../engine/_driver.ts";
import { SizeLimitError } from "../errors.ts";
import { exceeds, type Read, WAIT_TARGET } from "./_inbox.ts";
import { checkClose, checkIdleTimeout, checkPings } from "./_options.ts";
import type { CloseInfo, Session } from "./_session.ts";
import { WebSocketClosedError } from "./errors.ts";
import type { WebSocketConnection } from "./types.ts";

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

function reading<R>(convert: (message: Message) => R): Read<R> {
  return {
    name: "receive",
    isExternal: true,
    convert(next) {
      if (next instanceof Error) throw next;
      return convert(next);
    },
  };
}

const toBytes = (message: Message) =>
  typeof message === "string" ? encoder.encode(message) : message;

const RECEIVE = reading((message) => message);
const GET_STRING = reading((it) => typeof it === "string" ? it : decoder.decode(it));
const GET_BYTES = reading(toBytes);
const NEXT: Read<IteratorResult<Message>> = {
  name: "receive",
  isExternal: true,
  convert: (next) =>
    next instanceof WebSocketClosedError
      ? { done: true, value: undefined }
      : { done: false, value: RECEIVE.convert(next) },
};
const CLOSE: WaitKind<unknown, void> = { name: "close", isExternal: true, convert() {} };

/**
 * The public face of a WebSocket. It checks the arguments, and leaves the rest to its `Session`.
 */
export class Connection implements WebSocketConnection {
  readonly #session: Session;

  static {
    markThreadBound(this, "pass a callback that uses it");
  }

  constructor(session: Session) {
    this.#session = session;
  }

  get closed(): Promise<CloseInfo> {
    return this.#session.closed;
  }

  get protocol(): string {
    return this.#session.protocol;
  }

  receive(options?: WaitOptions): Promise<Message> {
    return this.#session.inbox.read(RECEIVE, options);
  }

  getString(options?: WaitOptions): Promise<string> {
    return this.#session.inbox.read(GET_STRING, options);
  }

  getBytes(options?: WaitOptions & { maxSize?: number }): Promise<Uint8Array<ArrayBuffer>> {
    const maxSize = options?.maxSize ?? Infinity;
    if (maxSize === Infinity) return this.#session.inbox.read(GET_BYTES, options);
    try {
      checkLimit("get bytes", "maxSize", maxSize, 0);
    } catch (error) {
      return failed(error);
    }
    const bounded = reading((message) => {
      if (!exceeds(message, maxSize)) return toBytes(message);
      throw new SizeLimitError(`A message of over ${maxSize} bytes was dropped; raise maxSize`);
    });
    return this.#session.inbox.read(bounded, options);
  }

  [Symbol.asyncIterator](): AsyncIterator<Message> {
    return keepingContext({ next: () => this.#session.inbox.read(NEXT, undefined) });
  }

  sendString(text: string, options?: WaitOptions): Promise<void> {
    if (typeof text === "string") return this.#session.send(text, options);
    return failed(new TypeError(mismatch("send a string", "text", "a string", text)));
  }

  sendBytes(bytes: Uint8Array, options?: WaitOptions): Promise<void> {
    if (bytes instanceof Uint8Array) return this.#session.send(bytes, options);
    return failed(new TypeError(mismatch("send bytes", "bytes", "a Uint8Array", bytes)));
  }

  setIdleTimeout(ms: number): void {
    const action = "set the idle timeout";
    checkIdleTimeout(action, ms);
    this.#session.configure(action, ms, this.#session.idle.pings);
  }

  setKeepalivePings(enabled: boolean): void {
    const action = "switch keep-alive pings";
    checkPings(action, enabled);
    this.#session.configure(action, this.#session.idle.idleTimeout, enabled);
  }

  async close(code = 1000, reason = ""): Promise<void> {
    checkClose(code, reason);
    this.#session.close(code, reason);
    const wait = suspend(CLOSE, UNINTERRUPTIBLE, WAIT_TARGET);
    this.#session.closed.then((info) => wait.wake(info));
    await wait.promise;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
