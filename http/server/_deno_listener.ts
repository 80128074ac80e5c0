import {
  type Exchange,
  type Host,
  type Listener,
  type ListenSettings,
  MAX_DISCARDED,
  type SocketEvents,
  type Upgrade,
  type UpgradeSettings,
} from "../engine/_seam.ts";
import { needsSocketEngine } from "../engine/engine.ts";
import { NativeTransport } from "../websocket/_native_transport.ts";
import { headSize } from "./_limits.ts";
import { refuse } from "./_responses.ts";
import { CREATE } from "./_settings.ts";

/** Beyond this `Deno.serve` refuses a request by itself. */
const MAX_HEADER_LIMIT = 64 * 1024;
/** A longer native timer overflows. */
const MAX_PING_TIMEOUT = 2 ** 31;
const BROKEN_BODY = /^(Cannot read (request )?body as underlying resource|invalid HTTP\/1 request)/;

class DenoExchange implements Exchange {
  readonly #info: Deno.ServeHandlerInfo<Deno.NetAddr>;
  readonly method: string;
  readonly url: string;

  constructor(readonly request: Request, info: Deno.ServeHandlerInfo<Deno.NetAddr>) {
    this.#info = info;
    this.method = request.method;
    this.url = request.url;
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
    // Deno gives these no body, and leaving their headers alone keeps them on its fast path.
    if (this.method === "GET" || this.method === "HEAD") return 0;
    const { headers } = this.request;
    const length = headers.get("content-length");
    if (length === null || headers.has("transfer-encoding")) {
      return this.request.body ? undefined : 0;
    }
    return Number.isNaN(+length) ? undefined : +length;
  }

  isClientFault(error: unknown): boolean {
    // Deno has no class for these, and watching each body would cost every upload its fast path.
    return error instanceof Error && BROKEN_BODY.test(error.message);
  }

  discardBody(rest: ReadableStream<Uint8Array>): void {
    // Deno does this itself on HTTP/1. On HTTP/2, which has no Host, it would reset the stream.
    if (this.request.headers.has("host")) return void rest.cancel().catch(() => {});
    let left = MAX_DISCARDED;
    (async () => {
      for await (const chunk of rest) if ((left -= chunk.length) < 0) break;
    })().catch(() => {});
  }

  upgrade({ headers, protocol, pingTimeout = 0 }: UpgradeSettings, events: SocketEvents): Upgrade {
    const idleTimeout = Math.min(pingTimeout, MAX_PING_TIMEOUT) / 1000;
    const { response, socket } = Deno.upgradeWebSocket(this.request, { idleTimeout });
    for (const [name, value] of headers) response.headers.append(name, value);
    // Deno's own `protocol` option refuses a list that has no space after each comma.
    if (protocol !== "") response.headers.set("sec-websocket-protocol", protocol);
    return { response, transport: new NativeTransport(socket, events, "server") };
  }
}

/** The default engine's server, on `Deno.serve`. */
export class DenoListener implements Listener {
  readonly canTakeOver = false;
  readonly port: Promise<number>;
  readonly #server: Deno.HttpServer<Deno.NetAddr>;
  readonly #abort = new AbortController();
  /** Requests whose response has not all been handed to Deno. */
  #unsent = 0;
  #onAllSent: (() => void) | undefined;
  #isShutDown = false;

  constructor(settings: ListenSettings, host: Host) {
    const { hostname, port, reusePort, tls, requestHeaderLimit: headerLimit } = settings;
    if (headerLimit !== undefined && headerLimit > MAX_HEADER_LIMIT) {
      throw needsSocketEngine(CREATE, "Deno.serve takes no requestHeaderLimit over 64 KiB");
    }
    if (settings.requestHeaderTimeout !== undefined) {
      throw needsSocketEngine(CREATE, "Deno.serve has no requestHeaderTimeout");
    }
    const sent = () => {
      if (--this.#unsent === 0) this.#onAllSent?.();
    };
    this.#server = Deno.serve({
      hostname,
      port,
      reusePort,
      ...tls,
      signal: this.#abort.signal,
      onListen() {},
      onError: (error) => (host.report(error), refuse(500)),
    }, (request, info) => {
      this.#unsent++;
      info.completed.then(sent, sent);
      if (headerLimit !== undefined && headSize(request) > headerLimit) return refuse(431);
      return host.answer(new DenoExchange(request, info));
    });
    this.port = Promise.resolve(this.#server.addr.port);
  }

  // Deno offers one way to end, not one after the other: `shutdown()` breaks uploads and WebSockets
  // and cannot be cut short, and an abort after it throws. So it comes only when all has been sent.
  async drain(idle: Promise<void>): Promise<void> {
    await idle;
    while (this.#unsent > 0) await new Promise<void>((resolve) => this.#onAllSent = resolve);
    if (this.#abort.signal.aborted) return;
    this.#isShutDown = true;
    await this.#server.shutdown();
    await this.#server.finished;
  }

  async destroy(): Promise<void> {
    if (this.#isShutDown) return;
    this.#abort.abort();
    await this.#server.finished;
  }
}
