import type { Buffer } from "node:buffer";
import { type IncomingMessage, ServerResponse } from "node:http";
import type { AddressInfo, Socket } from "node:net";
import { requireDeno } from "../../../_internal/runtime/host.ts";
import {
  asksBeforeUpgrades,
  decideUpgrades,
  FIRST_DENO,
  type NodeServer,
  TIMES_HEADERS,
} from "../../../_internal/runtime/node_http.ts";
import { tryListening } from "../../../_internal/runtime/sockets.ts";
import { statusResponse } from "../../_responses.ts";
import {
  BACKLOG,
  CREATE_SERVER,
  type Listener,
  type ListenerCallbacks,
  type ListenSettings,
} from "../_driver.ts";
import { OverloadReport } from "../_overload.ts";
import { AcceptWatch, RESERVED_SHARE, roomForConnections } from "./_accept_watch.ts";
import { Connections } from "./_connections.ts";
import { DetachedExchange, NodeExchange, urlOf } from "./_exchange.ts";
import { watchHeaders } from "./_header_watch.ts";
import { createNodeServer, DEFAULT_HEADER_TIMEOUT, MAX_HEADER_FIELDS } from "./_node_server.ts";
import { respond } from "./_respond.ts";

/** The most unanswered requests on one connection. `node:http` has no such limit of its own. */
const MAX_PIPELINED = 4_096;
/** The answers to the errors of the parser, apart from those that get 400. */
const PARSER_STATUSES: Record<string, number> = {
  ERR_HTTP_REQUEST_TIMEOUT: 408,
  HPE_HEADER_OVERFLOW: 431,
};

/** The socket engine's server. */
export class NodeListener implements Listener {
  readonly port: Promise<number>;
  readonly #server: NodeServer;
  readonly #callbacks: ListenerCallbacks;
  readonly #overload: OverloadReport;
  readonly #watchesStalls: boolean;
  readonly #headerTimeout: number;
  /** Every TCP socket, including those that are still in their TLS handshake. */
  readonly #sockets = new Set<Socket>();
  readonly #connections: Connections;
  #acceptWatch: AcceptWatch | undefined;
  /** Whether each connection asks the routes about every request. */
  #decidesUpgrades: boolean;
  #closed: Promise<void> | undefined;

  constructor(settings: ListenSettings, callbacks: ListenerCallbacks) {
    requireDeno(FIRST_DENO, `${CREATE_SERVER} with socketEngine`);
    const { hostname, port, reusePort, tls, stallTimeout } = settings;
    // `node:http` reports a taken port or a missing permission later. This trial throws at once.
    tryListening(settings);
    const { acceptor, http } = this.#server = createNodeServer(settings, this.#wantsConnection);
    this.#decidesUpgrades = !asksBeforeUpgrades(http);
    this.#callbacks = callbacks;
    this.#overload = new OverloadReport(callbacks.report);
    this.#headerTimeout = settings.requestHeaderTimeout ?? DEFAULT_HEADER_TIMEOUT;
    this.#watchesStalls = stallTimeout < Infinity;
    this.#connections = new Connections(stallTimeout);
    const room = settings.maxConnections === undefined ? roomForConnections() : Infinity;
    acceptor.maxConnections = settings.maxConnections ?? room;
    acceptor.on("connection", (socket: Socket) => {
      this.#sockets.add(socket);
      socket.on("close", () => this.#sockets.delete(socket));
      if (this.#sockets.size >= room) this.#overload.note();
    });
    acceptor.on(tls ? "secureConnection" : "connection", (socket: Socket) => this.#onOpen(socket));
    http.on("request", (incoming, outgoing) => this.#onRequest(incoming, outgoing, false));
    http.on("checkContinue", (incoming, outgoing) => this.#onRequest(incoming, outgoing, true));
    // The default engine ignores an expectation that it does not know, as RFC 9110 allows.
    http.on(
      "checkExpectation",
      (incoming, outgoing) => this.#onRequest(incoming, outgoing, false),
    );
    http.on("clientError", ({ code = "" }: Error & { code?: string }, socket: Socket) => {
      const connection = this.#connections.of(socket);
      const status = PARSER_STATUSES[code] ?? (code.startsWith("HPE_") ? 400 : undefined);
      if (connection === undefined || status === undefined) socket.destroy();
      else connection.refuse(status);
    });
    for (const event of ["upgrade", "connect"]) {
      http.on(event, (incoming, _socket, head) => this.#onDetached(incoming, head));
    }
    this.port = new Promise((resolve, reject) => {
      acceptor.once("error", reject);
      acceptor.listen({ host: hostname, port, reusePort, backlog: BACKLOG }, () => {
        acceptor.off("error", reject).on("error", (error) => this.#overload.note(error));
        this.#acceptWatch = new AcceptWatch(acceptor, hostname, BACKLOG, (error) => {
          this.#connections.closeIdle(RESERVED_SHARE);
          this.#overload.note(error);
        });
        resolve((acceptor.address() as AddressInfo).port);
      });
    });
  }

  /** Lets the routes, and not the Upgrade header alone, decide which requests leave the parser. */
  readonly #wantsConnection = (incoming: IncomingMessage): boolean =>
    incoming.method === "CONNECT" ||
    this.#callbacks.wantsConnection(
      incoming.method!,
      () => urlOf(incoming),
      incoming.headers.upgrade,
    );

  enableHijack(): void {
    if (this.#decidesUpgrades) return;
    this.#decidesUpgrades = true;
    for (const socket of this.#connections.sockets()) decideUpgrades(socket, this.#wantsConnection);
  }

  #onOpen(socket: Socket): void {
    // A client that has already reset its connection has no address, and needs no answer.
    if (socket.remoteAddress === undefined) return void socket.destroy();
    const connection = this.#connections.add(socket);
    if (!TIMES_HEADERS) watchHeaders(connection, this.#headerTimeout);
    if (this.#decidesUpgrades) decideUpgrades(socket, this.#wantsConnection);
  }

  #onRequest(incoming: IncomingMessage, outgoing: ServerResponse, expects: boolean): void {
    const connection = this.#connections.of(incoming.socket);
    if (connection === undefined || connection.pendingCount === MAX_PIPELINED) {
      return void incoming.socket.destroy();
    }
    const exchange = new NodeExchange(incoming, connection);
    exchange.outgoing = outgoing;
    if (expects) exchange.continueOn = outgoing;
    this.#connections.begin(connection, exchange);
    // The listener of `node:http` comes after ours, because it may destroy the socket.
    outgoing.prependListener("finish", connection.advance);
    const serve = () => {
      const answer = this.#answer(exchange);
      if (answer instanceof Response) this.#send(answer, exchange, outgoing);
      else answer.then((response) => this.#send(response, exchange, outgoing));
    };
    // After a microtask the parser has finished this packet, so a small body needs no stream.
    if (exchange.bodyLength) queueMicrotask(serve);
    else serve();
  }

  async #onDetached(incoming: IncomingMessage, head: Buffer): Promise<void> {
    const { socket } = incoming;
    // Every error is followed by a "close" event, which is where we handle it.
    socket.on("error", () => {});
    const connection = this.#connections.of(socket);
    if (connection === undefined) return void socket.destroy();
    const exchange = new DetachedExchange(incoming, connection, head);
    this.#connections.begin(connection, exchange);
    // As `node:http` would, take a client that stops sending for one that has left. Only the client
    // of a raw route may mean to go on reading.
    const mayHalfClose = incoming.headers.upgrade === undefined && connection.pendingCount === 1;
    if (!mayHalfClose) socket.once("end", () => exchange.isTaken || socket.destroy());
    if (connection.pendingCount > 1) {
      await connection.drainedTo(1);
      if (!socket.writable) return void socket.destroySoon();
    }
    socket.prependListener("finish", connection.advance);
    const response = await this.#answer(exchange);
    if (exchange.isTaken) return;
    const outgoing = new ServerResponse(incoming);
    outgoing.shouldKeepAlive = false;
    outgoing.assignSocket(socket);
    socket.resume();
    outgoing.on("finish", () => socket.destroySoon());
    this.#send(response, exchange, outgoing);
  }

  #answer(exchange: NodeExchange): Response | Promise<Response> {
    if (exchange.incoming.rawHeaders.length > MAX_HEADER_FIELDS * 2) return statusResponse(431);
    return this.#callbacks.answer(exchange);
  }

  #send(response: Response, exchange: NodeExchange, outgoing: ServerResponse): void {
    exchange.hasBegunResponse = true;
    if (this.#closed !== undefined) outgoing.shouldKeepAlive = false;
    try {
      respond(response, exchange, outgoing, this.#watchesStalls)
        ?.catch((error) => this.#fail(error, exchange, outgoing));
    } catch (error) {
      this.#fail(error, exchange, outgoing);
    }
  }

  #fail(error: unknown, exchange: NodeExchange, outgoing: ServerResponse): void {
    this.#callbacks.report(error);
    if (outgoing.writableEnded) return;
    if (!outgoing.headersSent) {
      for (const name of outgoing.getHeaderNames()) outgoing.removeHeader(name);
      return void respond(statusResponse(500), exchange, outgoing, false);
    }
    exchange.end(false, error);
    const isFramed = outgoing.chunkedEncoding || outgoing.hasHeader("content-length");
    const breakOff = () => exchange.connection.breakOff(isFramed);
    // A response that is pipelined behind others has no socket yet, and must let them go first.
    if (outgoing.socket) breakOff();
    else outgoing.once("socket", () => queueMicrotask(breakOff));
  }

  async drain(idle: Promise<void>): Promise<void> {
    this.#close();
    await idle;
    await this.#connections.allIdle();
  }

  async destroy(): Promise<void> {
    for (const socket of this.#connections.sockets()) {
      // A response that is cut here may have no framing that would show it.
      const connection = this.#connections.of(socket);
      if (connection?.pendingCount) connection.reset();
    }
    const closed = [...this.#sockets].map((socket) =>
      new Promise((resolve) => socket.once("close", resolve).destroy())
    );
    await Promise.all([this.#close(), ...closed]);
  }

  #close(): Promise<void> {
    // Left to itself, `close()` also drops connections whose response is ended but not yet sent.
    this.#server.http.closeIdleConnections = () => {};
    return this.#closed ??= this.port.then(() => {
      this.#acceptWatch!.stop();
      return new Promise((resolve) => this.#server.acceptor.close(() => resolve()));
    }, () => {});
  }
}
