import type { Buffer } from "node:buffer";
import { createServer, type IncomingMessage, type Server, ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo, Socket } from "node:net";
import { decideUpgrades, isSendingResponse } from "../../../_internal/runtime/node_http.ts";
import type { Listener, ListenerCallbacks, ListenSettings } from "../_driver.ts";
import { statusResponse } from "../../_responses.ts";
import { DetachedExchange, NodeExchange, urlOf } from "./_exchange.ts";
import { respond } from "./_respond.ts";

const DEFAULT_HEADER_LIMIT = 1024 * 1024;
const DEFAULT_HEADER_TIMEOUT = 30_000;
const MAX_HEADER_FIELDS = 1_000;
/** The most unanswered requests on one connection. `node:http` has no such limit of its own. */
const MAX_PIPELINED = 4_096;
/** Room for a burst of connections; the kernel may allow less. */
const BACKLOG = 4_096;
/** A `Request` cannot have these methods. */
const UNSUPPORTED = new Set(["TRACE", "TRACK"]);

/** The socket engine's server. */
export class NodeListener implements Listener {
  readonly canHijack = true;
  readonly port: Promise<number>;
  readonly #server: Server;
  readonly #callbacks: ListenerCallbacks;
  readonly #scheme: string;
  /** Every connection, including those that are still in their TLS handshake. */
  readonly #sockets = new Set<Socket>();
  /** How many responses each connection has yet to send. */
  readonly #unsent = new Map<Socket, number>();
  #onAllSent: (() => void) | undefined;
  #closed: Promise<void> | undefined;

  constructor(settings: ListenSettings, callbacks: ListenerCallbacks) {
    const { hostname, port, reusePort, tls } = settings;
    const { requestHeaderTimeout: headersTimeout = DEFAULT_HEADER_TIMEOUT } = settings;
    // `node:http` reports a taken port or a missing permission later. This trial throws at once.
    Deno.listen({ hostname, port, reusePort } as Deno.ListenOptions).close();
    const options = {
      maxHeaderSize: settings.requestHeaderLimit ?? DEFAULT_HEADER_LIMIT,
      headersTimeout,
      connectionsCheckingInterval: Math.ceil(Math.min(headersTimeout / 4, 1_000)),
      // An upload may take as long as its handler lets it.
      requestTimeout: 0,
    };
    const server = this.#server = tls === undefined
      ? createServer(options)
      : createTlsServer({ ...options, ...tls, handshakeTimeout: headersTimeout });
    this.#callbacks = callbacks;
    this.#scheme = tls === undefined ? "http" : "https";
    // `node:http` silently drops fields over this count. One extra shows us that there were too
    // many.
    server.maxHeadersCount = MAX_HEADER_FIELDS + 1;
    server.on("connection", (socket: Socket) => this.#track(socket));
    server.on(
      tls ? "secureConnection" : "connection",
      (socket: Socket) => this.#routeUpgrades(socket),
    );
    server.on("request", (incoming, outgoing) => this.#onRequest(incoming, outgoing, false));
    server.on("checkContinue", (incoming, outgoing) => this.#onRequest(incoming, outgoing, true));
    server.on("upgrade", (incoming, _socket, head) => this.#onDetached(incoming, head));
    this.port = new Promise((resolve, reject) => {
      server.once("error", reject).listen(
        { host: hostname, port, reusePort, backlog: BACKLOG },
        () => {
          server.off("error", reject).on("error", (error) => callbacks.report(error));
          resolve((server.address() as AddressInfo).port);
        },
      );
    });
  }

  #track(socket: Socket): void {
    this.#sockets.add(socket);
    socket.on("close", () => this.#sockets.delete(socket));
  }

  /** Lets the routes, not the Upgrade header, decide which requests leave the parser. */
  #routeUpgrades(socket: Socket): void {
    decideUpgrades(socket, (incoming) => {
      const url = () => urlOf(incoming, this.#scheme);
      return incoming.method === "CONNECT" ||
        this.#callbacks.wantsConnection(incoming.method!, url, incoming.headers.upgrade);
    });
    socket.on("close", () => this.#countUnsent(socket, -Infinity));
  }

  #countUnsent(socket: Socket, change: number): void {
    const count = (this.#unsent.get(socket) ?? 0) + change;
    if (count > 0) this.#unsent.set(socket, count);
    else this.#unsent.delete(socket);
    if (this.#unsent.size === 0) this.#onAllSent?.();
  }

  #onRequest(incoming: IncomingMessage, outgoing: ServerResponse, expects: boolean): void {
    const { socket } = incoming;
    if (socket.destroyed || this.#unsent.get(socket) === MAX_PIPELINED) {
      return void socket.destroy();
    }
    this.#countUnsent(socket, 1);
    outgoing.on("finish", () => this.#countUnsent(socket, -1));
    const exchange = new NodeExchange(incoming, this.#scheme, outgoing);
    exchange.expectsContinue = expects;
    const serve = () => {
      const answer = this.#answer(incoming, exchange);
      if (answer instanceof Response) this.#send(answer, outgoing);
      else answer.then((response) => this.#send(response, outgoing));
    };
    // After a microtask the parser has finished this packet, so a small body needs no stream.
    if (exchange.bodyLength) queueMicrotask(serve);
    else serve();
  }

  async #onDetached(incoming: IncomingMessage, head: Buffer): Promise<void> {
    const { socket } = incoming;
    // Every error is followed by a "close" event, which is where we handle it.
    socket.on("error", () => {});
    this.#countUnsent(socket, 1);
    socket.on("finish", () => this.#countUnsent(socket, -1));
    const exchange = new DetachedExchange(incoming, this.#scheme, head);
    const response = await this.#answer(incoming, exchange);
    if (exchange.isTaken) return;
    const outgoing = new ServerResponse(incoming);
    outgoing.shouldKeepAlive = false;
    // A request that was pipelined behind an unfinished response cannot be answered in order.
    if (isSendingResponse(socket)) return void socket.destroy();
    outgoing.assignSocket(socket);
    socket.on("drain", () => outgoing.emit("drain")).resume();
    outgoing.on("finish", () => socket.destroySoon());
    this.#send(response, outgoing);
  }

  #answer(incoming: IncomingMessage, exchange: NodeExchange): Response | Promise<Response> {
    if (incoming.rawHeaders.length > MAX_HEADER_FIELDS * 2) return statusResponse(431);
    return UNSUPPORTED.has(exchange.method)
      ? statusResponse(501)
      : this.#callbacks.answer(exchange);
  }

  #send(response: Response, outgoing: ServerResponse): void {
    if (this.#closed !== undefined) outgoing.shouldKeepAlive = false;
    try {
      respond(response, outgoing)?.catch((error) => this.#fail(error, outgoing));
    } catch (error) {
      this.#fail(error, outgoing);
    }
  }

  #fail(error: unknown, outgoing: ServerResponse): void {
    this.#callbacks.report(error);
    if (outgoing.headersSent) return outgoing.req.socket.destroySoon();
    for (const name of outgoing.getHeaderNames()) outgoing.removeHeader(name);
    respond(statusResponse(500), outgoing);
  }

  async drain(idle: Promise<void>): Promise<void> {
    this.#close();
    await idle;
    if (this.#unsent.size > 0) await new Promise<void>((resolve) => this.#onAllSent = resolve);
  }

  async destroy(): Promise<void> {
    const closed = [...this.#sockets].map((socket) =>
      new Promise((resolve) => socket.once("close", resolve).destroy())
    );
    await Promise.all([this.#close(), ...closed]);
  }

  #close(): Promise<void> {
    // Left to itself, `close()` also drops connections whose response is ended but not yet sent.
    this.#server.closeIdleConnections = () => {};
    return this.#closed ??= this.port.then(
      () => new Promise((resolve) => this.#server.close(() => resolve())),
      () => {},
    );
  }
}
