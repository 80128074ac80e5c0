import {
  type Exchange,
  MAX_DISCARDED,
  type SocketEvents,
  type Upgrade,
  type UpgradeSettings,
} from "../_driver.ts";
import { NativeTransport } from "./_native_transport.ts";

/** Deno's timer for pings overflows above this many milliseconds. */
const MAX_PING_TIMEOUT = 2 ** 31;
const BROKEN_BODY = /^(Cannot read (request )?body as underlying resource|invalid HTTP\/1 request)/;

/** A request of `Deno.serve`. */
export class DenoExchange implements Exchange {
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
    // Deno gives these methods no body. Not touching their headers keeps them on Deno's fast path.
    if (this.method === "GET" || this.method === "HEAD") return 0;
    const { headers } = this.request;
    const length = headers.get("content-length");
    if (length === null || headers.has("transfer-encoding")) {
      return this.request.body ? undefined : 0;
    }
    return Number.isNaN(+length) ? undefined : +length;
  }

  isClientFault(error: unknown): boolean {
    // Deno has no class for these errors, so we match the message. Wrapping each body to see its
    // errors would take every upload off Deno's fast path.
    return error instanceof Error && BROKEN_BODY.test(error.message);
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

  upgrade({ headers, protocol, pingTimeout = 0 }: UpgradeSettings, events: SocketEvents): Upgrade {
    const idleTimeout = Math.min(pingTimeout, MAX_PING_TIMEOUT) / 1000;
    const { response, socket } = Deno.upgradeWebSocket(this.request, { idleTimeout });
    for (const [name, value] of headers) response.headers.append(name, value);
    // Deno's own `protocol` option refuses a list that has no space after each comma.
    if (protocol !== "") response.headers.set("sec-websocket-protocol", protocol);
    return { response, transport: new NativeTransport(socket, events, "server") };
  }
}
