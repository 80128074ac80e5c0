import { headerOf, muteAbortWarning } from "../../../_internal/runtime/deno_request.ts";
import { nextTurn } from "../../../service/_core/mod.ts";
import {
  type Exchange,
  MAX_DISCARDED,
  type SocketEvents,
  type Upgrade,
  type UpgradeSettings,
} from "../_driver.ts";
import { isValidHost } from "../_host.ts";
import { NativeTransport } from "./_native_transport.ts";

/** Deno's timer for pings overflows above this many milliseconds. */
const MAX_PING_TIMEOUT = 2 ** 31;
const BROKEN_BODY = /^(Cannot read (request )?body as underlying resource|invalid HTTP\/1 request)/;
const HTTP_URL = /^https?:/i;

/**
 * Deno has no class for the errors of a broken upload, so we match the message. Wrapping each body
 * to see its errors would take every upload off Deno's fast path.
 */
export function isBrokenBody(error: unknown): boolean {
  return error instanceof Error && BROKEN_BODY.test(error.message);
}

/** Counts the WebSockets that depend on the server which accepted them. */
export interface SocketCount {
  began(): void;
  ended(): void;
}

/** A request of `Deno.serve`. */
export class DenoExchange implements Exchange {
  readonly #info: Deno.ServeHandlerInfo<Deno.NetAddr>;
  readonly #sockets: SocketCount;
  #onSent: ((isComplete: boolean) => void) | undefined;
  readonly method: string;
  readonly url: string;

  constructor(
    readonly request: Request,
    info: Deno.ServeHandlerInfo<Deno.NetAddr>,
    sockets: SocketCount,
  ) {
    this.#info = info;
    this.#sockets = sockets;
    this.method = request.method;
    // Deno puts the Host header into the URL unchecked, where it could choose the path.
    const host = headerOf(request, "host");
    const { url } = request;
    this.url = (!host || isValidHost(host)) && HTTP_URL.test(url) ? url : "";
  }

  get remoteAddr(): Deno.NetAddr {
    try {
      return this.#info.remoteAddr;
    } catch (cause) {
      const message = "Cannot read remoteAddr once the response has gone: read it in the handler";
      throw new TypeError(message, { cause });
    }
  }

  get bodyLength(): number | undefined {
    // Deno gives these methods no body.
    if (this.method === "GET" || this.method === "HEAD") return 0;
    const { request } = this;
    const length = headerOf(request, "content-length");
    if (length === null || headerOf(request, "transfer-encoding") !== null) {
      return request.body ? undefined : 0;
    }
    return Number.isNaN(+length) ? undefined : +length;
  }

  isClientFault(error: unknown): boolean {
    return isBrokenBody(error);
  }

  discardBody(rest: ReadableStream<Uint8Array>): void {
    // On HTTP/1, Deno drains a cancelled body itself. On HTTP/2, which we recognize by the missing
    // Host header, cancelling would reset the stream, so we read the rest here.
    if (this.request.headers.has("host")) return void rest.cancel().catch(() => {});
    let left = MAX_DISCARDED;
    (async () => {
      for await (const chunk of rest) if ((left -= chunk.length) < 0) break;
    })().catch(() => {});
  }

  dropBody(reader: ReadableStreamDefaultReader<Uint8Array>): void {
    // Deno would wait for the rest of a body that is cancelled before the response is on the wire.
    // If it is cancelled after that, Deno closes the connection.
    const cancel = async () => {
      await nextTurn();
      await nextTurn();
      await reader.cancel().catch(() => {});
    };
    this.#info.completed.then(cancel, cancel);
  }

  whenLeft(callback: () => void): void {
    muteAbortWarning(this.request);
    const { signal } = this.request;
    if (signal.aborted) callback();
    else signal.addEventListener("abort", callback);
  }

  whenSent(callback: (isComplete: boolean) => void): void {
    this.#onSent = callback;
    // Deno counts the body that it leaves out for HEAD as one that it failed to send.
    this.#info.completed.then(() => this.#sent(true), () => this.#sent(this.method === "HEAD"));
  }

  #sent(isComplete: boolean): void {
    const callback = this.#onSent;
    this.#onSent = undefined;
    callback?.(isComplete);
  }

  /** Deno holds the connection until the client reads or leaves, but the request is over. */
  drop(): void {
    this.#sent(false);
  }

  upgrade({ headers, protocol, pingTimeout }: UpgradeSettings, events: SocketEvents): Upgrade {
    const idleTimeout = Math.min(pingTimeout ?? 0, MAX_PING_TIMEOUT) / 1000;
    const { response, socket } = Deno.upgradeWebSocket(this.request, { idleTimeout });
    for (const [name, value] of headers) response.headers.append(name, value);
    // Deno's own `protocol` option refuses a list that has no space after each comma.
    if (protocol !== "") response.headers.set("sec-websocket-protocol", protocol);
    this.#sockets.began();
    const transport = new NativeTransport(socket, events, "server", pingTimeout);
    transport.onEnd = () => this.#sockets.ended();
    return { response, transport };
  }
}
