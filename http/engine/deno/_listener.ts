import { statusResponse } from "../../_responses.ts";
import {
  CREATE_SERVER,
  type Listener,
  type ListenerCallbacks,
  type ListenSettings,
} from "../_driver.ts";
import { needsSocketEngine } from "../engine.ts";
import { DenoExchange } from "./_exchange.ts";

/** `Deno.serve` itself refuses a request whose headers are larger than this. */
const MAX_HEADER_LIMIT = 64 * 1024;

/** The default engine's server, on `Deno.serve`. */
export class DenoListener implements Listener {
  readonly canHijack = false;
  readonly port: Promise<number>;
  readonly #server: Deno.HttpServer<Deno.NetAddr>;
  readonly #abort = new AbortController();
  /** The number of requests whose response has not been handed to Deno in full. */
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

  // Deno cannot shut down gracefully first and abort later: `shutdown()` breaks uploads and
  // WebSockets, cannot be cut short, and makes a later abort throw. So we call it only when every
  // response has been sent.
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

/** Estimates the size that a request's line and headers had on the wire. */
function headSize({ method, url, headers }: Request): number {
  const target = url.length - url.indexOf("/", "https://".length);
  let size = method.length + target + "  HTTP/1.1\r\n\r\n".length;
  for (const [name, value] of headers) size += name.length + value.length + ": \r\n".length;
  return size;
}
