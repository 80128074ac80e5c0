import { statusResponse } from "../../_responses.ts";
import { BACKLOG, type ListenerCallbacks, type ListenSettings } from "../_driver.ts";
import { DenoExchange, type ExchangeOwner, isBrokenBody } from "./_exchange.ts";

/** One call of `Deno.serve`, with the connections that it has accepted. */
export class Acceptor implements ExchangeOwner {
  readonly #server: Deno.HttpServer<Deno.NetAddr>;
  readonly #abort = new AbortController();
  /** Counts the WebSockets, and the requests whose response has not been handed to Deno in full. */
  #inFlight = 0;
  #onIdle: (() => void) | undefined;
  #closed: Promise<void> | undefined;
  #isShutDown = false;
  readonly port: number;
  readonly stallTimeout: number;
  /** Resolves when it accepts no more: with the error, if accepting failed. */
  readonly stopped: Promise<unknown>;

  constructor(settings: ListenSettings, callbacks: ListenerCallbacks) {
    const { hostname, port, reusePort, tls, requestHeaderLimit: headerLimit } = settings;
    this.stallTimeout = settings.stallTimeout;
    this.#server = Deno.serve({
      hostname,
      port,
      reusePort,
      tcpBacklog: BACKLOG,
      ...tls,
      signal: this.#abort.signal,
      onListen() {},
      onError: (error) => (isBrokenBody(error) || callbacks.report(error), statusResponse(500)),
    }, (request, info) => {
      this.began();
      info.completed.then(this.ended, this.ended);
      if (headerLimit !== undefined && headSize(request) > headerLimit) return statusResponse(431);
      return callbacks.answer(new DenoExchange(request, info, this));
    });
    this.port = this.#server.addr.port;
    this.stopped = this.#server.finished.catch((error) => error);
  }

  began(): void {
    this.#inFlight++;
  }

  readonly ended = (): void => {
    if (--this.#inFlight === 0) this.#onIdle?.();
  };

  /** Waits until nothing is in flight, and then closes the port and the idle connections. */
  close(): Promise<void> {
    return this.#closed ??= this.#close();
  }

  // Deno cannot shut down gracefully first and abort later: `shutdown()` breaks uploads and
  // WebSockets, cannot be cut short, and makes a later abort throw. So we call it only when every
  // response has been sent.
  async #close(): Promise<void> {
    while (this.#inFlight > 0) await new Promise<void>((resolve) => this.#onIdle = resolve);
    if (this.#abort.signal.aborted) return;
    this.#isShutDown = true;
    // It rejects only with a failure to accept, which `stopped` gives too.
    await this.#server.shutdown().catch(() => {});
    await this.stopped;
  }

  /** Drops every connection that Deno can. */
  async destroy(): Promise<void> {
    if (this.#isShutDown) return;
    this.#abort.abort();
    // If accepting has failed, Deno no longer frees the server by itself.
    if (await this.stopped !== undefined) this.#server.shutdown().catch(() => {});
  }
}

/** Estimates the size that a request's line and headers had on the wire. */
function headSize({ method, url, headers }: Request): number {
  const target = url.length - url.indexOf("/", "https://".length);
  let size = method.length + target + "  HTTP/1.1\r\n\r\n".length;
  for (const [name, value] of headers) size += name.length + value.length + ": \r\n".length;
  return size;
}
