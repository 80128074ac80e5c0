// The parts of `node:http` that the socket engine needs and that are not in its public API. See
// "Behind the runtimes' public APIs" in docs/limits.md.
import type { IncomingMessage, Server as HttpServer } from "node:http";
import type { Server, Socket } from "node:net";
import process from "node:process";
import type { TlsOptions } from "node:tls";
import { deno, denoIsBefore, IS_BUN } from "./host.ts";

/** Before this version, Deno's `node:http` is `Deno.serve` in disguise, and has no real sockets. */
export const FIRST_DENO = "2.7.14";

/**
 * Whether `headersTimeout` is known to work. Deno 2.7 ignores it, and 2.8 holds a slow body to it.
 */
export const TIMES_HEADERS: boolean = !denoIsBefore("2.9.6");

/** A server in its two roles. Except on Bun, one object plays both. */
export interface NodeServer {
  /** It listens, and has the events of connections. */
  readonly acceptor: Server;
  /** It parses, and has the events of requests. */
  readonly http: HttpServer;
}

/**
 * On Bun, a server of `node:http` that listens by itself is `Bun.serve` behind imitated sockets. But
 * given the sockets of another server, it parses them as Node does.
 */
export function createServer(options: object, tls: TlsOptions | undefined): NodeServer {
  const { getBuiltinModule: load } = process;
  if (!IS_BUN) {
    const http = tls === undefined
      ? load("node:http").createServer(options)
      : load("node:https").createServer({ ...options, ...tls });
    return { acceptor: http, http };
  }
  const http = load("node:http").createServer(options);
  const acceptor: Server = tls === undefined
    ? load("node:net").createServer({ allowHalfOpen: true, noDelay: true })
    : load("node:tls").createServer({ ...tls, noDelay: true, ALPNProtocols: ["http/1.1"] });
  acceptor.on(tls ? "secureConnection" : "connection", (socket) => http.emit("connection", socket));
  acceptor.on("tlsClientError", (_error, socket: Socket) => socket.destroy());
  // These start and stop its check for slow headers.
  acceptor.on("listening", () => http.emit("listening")).on("close", () => http.close());
  return { acceptor, http };
}

/** Whether the server asks `shouldUpgradeCallback`, which came with Node 22.21 and Deno 2.8. */
export function asksBeforeUpgrades(server: HttpServer): boolean {
  return "shouldUpgradeCallback" in server;
}

/** The parser calls `onIncoming` after a request's headers, to ask how it should go on. */
interface Parser {
  onIncoming(incoming: IncomingMessage & { upgrade: boolean }, keepAlive: boolean): number;
}
const STOP_PARSING = 2;

/**
 * Lets `isUpgrade`, instead of the Upgrade header, decide which of a connection's requests go to
 * the server's "upgrade" event, which hands over the socket. The public `shouldUpgradeCallback` is
 * asked only about requests that have that header, which is not enough for a raw route.
 */
export function decideUpgrades(
  socket: Socket,
  isUpgrade: (incoming: IncomingMessage) => boolean,
): void {
  const { parser } = socket as Socket & { parser: Parser | null };
  // A connection that has already been upgraded has no parser.
  if (parser === null) return;
  const { onIncoming } = parser;
  parser.onIncoming = (incoming, keepAlive) => {
    incoming.upgrade = isUpgrade(incoming);
    const result = onIncoming(incoming, keepAlive);
    return incoming.upgrade ? STOP_PARSING : result;
  };
}

/**
 * Makes a server that met an error in accepting try again. Listening on a socket that already
 * listens changes nothing else, whereas closing the server would end its idle connections.
 */
export function resumeAccepting(server: Server, backlog: number): void {
  // Node and Bun go on by themselves, and on Deno 2.7 this would close the port.
  if (deno === undefined || denoIsBefore("2.8")) return;
  (server as Server & { _handle?: { listen?(backlog: number): void } })._handle?.listen?.(backlog);
}
