import { denoIsBefore } from "../../../_internal/runtime/host.ts";
import { headerOf, muteAbortWarning, watchFromStart } from "../../../_internal/runtime/request.ts";
import { streamedBodyOf } from "../../../_internal/runtime/response.ts";
import { hasCause } from "../../_expected_errors.ts";
import { copyResponse } from "../../_fetched_response.ts";
import { declaredLength } from "../../_declared_length.ts";
import { type BodyProgress, knownProgress, WatchedBody } from "../../_watched_body.ts";
import {
  type Exchange,
  MAX_DISCARDED,
  type OnSent,
  type SocketEvents,
  type Upgrade,
  type UpgradeSettings,
} from "../_driver.ts";
import { isValidHost } from "../_host.ts";
import { NativeTransport } from "./_native_transport.ts";

/** Deno's timer for pings overflows above this many milliseconds. */
const MAX_PING_TIMEOUT = 2 ** 31;
const BROKEN_BODY = /^(Cannot read (request )?body as underlying resource|invalid HTTP\/1 request)/;
/** The same on HTTP/2. The broken body of a fetched response has this text too, as a TypeError. */
const BROKEN_STREAM = /^error reading a body/;
/** How the `fetch` of Deno 2.7 tells that the upload which it passed on broke. */
const BROKEN_RELAY = /error from user's Body stream: error reading a body/;
const HTTP_URL = /^https?:/i;

/**
 * Deno has no class for the errors of a broken upload, so we match the message. Wrapping each body
 * to see its errors would take every upload off Deno's fast path.
 */
export function isBrokenBody(error: unknown): boolean {
  return hasCause(
    error,
    (it) =>
      BROKEN_BODY.test(it.message) || (denoIsBefore("2.9") && BROKEN_RELAY.test(it.message)) ||
      (it instanceof Deno.errors.Http && BROKEN_STREAM.test(it.message)),
  );
}

/** The server that a request came through. */
export interface ExchangeOwner {
  readonly stallTimeout: number;
  /** Counts a WebSocket as in flight, until `ended`. */
  began?(): void;
  readonly ended?: () => void;
}

/** A request of `Deno.serve`. */
export class DenoExchange implements Exchange {
  readonly #info: Deno.ServeHandlerInfo<Deno.NetAddr>;
  readonly #owner: ExchangeOwner;
  #onSent: OnSent | undefined;
  /** The progress of a streamed response, if anybody has asked how it ends. */
  #body: BodyProgress | undefined;
  readonly method: string;
  readonly url: string;

  constructor(
    readonly request: Request,
    info: Deno.ServeHandlerInfo<Deno.NetAddr>,
    owner: ExchangeOwner,
  ) {
    this.#info = info;
    this.#owner = owner;
    this.method = request.method;
    this.url = validUrlOf(request);
    watchFromStart(request);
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
    // On HTTP/2 a body needs neither header, and Deno does not tell the protocol.
    if (length === null || headerOf(request, "transfer-encoding") !== null) return undefined;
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

  whenLeft(callback: () => void): void {
    muteAbortWarning(this.request);
    const { signal } = this.request;
    if (signal.aborted) callback();
    else signal.addEventListener("abort", callback);
  }

  whenSent(callback: OnSent): void {
    this.#onSent = callback;
    // `completed` says when Deno is done, but resolves also if the client has left.
    const done = () => this.#sent(this.#body?.isComplete ?? true);
    this.#info.completed.then(done, done);
  }

  /** Wraps a streamed body if its end or a stall has to be seen. */
  deliver(response: Response): Response {
    const { stallTimeout } = this.#owner;
    if (this.#onSent === undefined && stallTimeout === Infinity) return response;
    const source = this.method === "HEAD" ? null : streamedBodyOf(response);
    if (source === null) return response;
    this.#body = stallTimeout === Infinity ? knownProgress.get(source) : undefined;
    if (this.#body !== undefined) return response;
    const length = declaredLength(response.headers);
    const body = this.#body = new WatchedBody(source, {
      length,
      stallTimeout,
      onStall: () => this.drop(),
    });
    const done = () => body.stopTiming();
    this.#info.completed.then(done, done);
    return copyResponse(response, body.stream);
  }

  #sent(isComplete: boolean): void {
    const callback = this.#onSent;
    this.#onSent = undefined;
    callback?.(isComplete, this.#body?.error);
  }

  /** Deno holds the connection until the client reads or leaves, but the request is over. */
  drop(): void {
    this.#sent(false);
  }

  upgrade(settings: UpgradeSettings, events: SocketEvents): Upgrade {
    const upgrade = upgradeRequest(this.request, settings, events);
    this.#owner.began?.();
    upgrade.transport.onEnd = this.#owner.ended;
    return upgrade;
  }
}

/** A request's URL, or "" if it is invalid. Deno puts the Host header into it unchecked. */
export function validUrlOf(request: Request): string {
  const host = headerOf(request, "host");
  const { url } = request;
  return (!host || isValidHost(host)) && HTTP_URL.test(url) ? url : "";
}

/** Completes the WebSocket handshake of a request that came from `Deno.serve`. */
export function upgradeRequest(
  request: Request,
  { headers, protocol, pingTimeout }: UpgradeSettings,
  events: SocketEvents,
): Upgrade & { transport: NativeTransport } {
  const idleTimeout = Math.min(pingTimeout ?? 0, MAX_PING_TIMEOUT) / 1000;
  const { response, socket } = Deno.upgradeWebSocket(request, { idleTimeout });
  for (const [name, value] of headers) response.headers.append(name, value);
  // Deno's own `protocol` option refuses a list that has no space after each comma.
  if (protocol !== "") response.headers.set("sec-websocket-protocol", protocol);
  return { response, transport: new NativeTransport(socket, events, "server", pingTimeout) };
}
