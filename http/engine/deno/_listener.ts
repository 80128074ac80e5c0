import { statusResponse } from "../../_responses.ts";
import {
  CREATE_SERVER,
  type Listener,
  type ListenerCallbacks,
  type ListenSettings,
} from "../_driver.ts";
import { needsSocketEngine } from "../engine.ts";
import { DenoExchange } from "./_exchange.ts";

/** Beyond this `Deno.serve` refuses a request by itself. */
const MAX_HEADER_LIMIT = 64 * 1024;

/** The default engine's server, on `Deno.serve`. */
export class DenoListener implements Listener {
  readonly canHijack = false;
  readonly port: Promise<number>;
  readonly #server: Deno.HttpServer<Deno.NetAddr>;
  readonly #abort = new AbortController();
  /** Requests whose response has not all been handed to Deno. */
  #unsent = 0;
  #onAllSent: (() => void) | undefined;
  #isShutDown = false;

  constructor(settings: ListenSettings, callbacks: ListenerCallbacks) {
    const { hostname, port, reusePort, tls, requestHeaderLimit: headerLimit } = settings;
    if (headerLimit !== undefined && headerLimit > MAX_HEADER_LIMIT) {
      throw needsSocketEngine(CREATE_SERVER, "Deno.serve takes no requestHeaderLimit over 64 KiB");
    }
    if (settings.requestHeaderTimeout !== undefined) {
      throw needsSocketEngine(CREATE_SERVER, "Deno.serve has no requestHeaderTimeout");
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
      onError: (error) => (callbacks.report(error), statusResponse(500)),
    }, (request, info) => {
      this.#unsent++;
      info.completed.then(sent, sent);
      if (headerLimit !== undefined && headSize(request) > headerLimit) return statusResponse(431);
      return callbacks.answer(new DenoExchange(request, info));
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

/** The size of a request's line and headers on the wire, as near as can be told afterwards. */
function headSize({ method, url, headers }: Request): number {
  const target = url.length - url.indexOf("/", "https://".length);
  let size = method.length + target + "  HTTP/1.1\r\n\r\n".length;
  for (const [name, value] of headers) size += name.length + value.length + ": \r\n".length;
  return size;
}
