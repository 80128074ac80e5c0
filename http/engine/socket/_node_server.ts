// Makes the server of `node:http`, with limits that do not blame a client for our own stalls.
import type { IncomingMessage, Server } from "node:http";
import type { Socket } from "node:net";
import {
  createServer,
  type NodeServer,
  TIMES_HEADERS,
} from "../../../_internal/runtime/node_http.ts";
import { realClock } from "../../../service/_core/mod.ts";
import type { ListenSettings } from "../_driver.ts";

const DEFAULT_HEADER_LIMIT = 1024 * 1024;
export const DEFAULT_HEADER_TIMEOUT = 30_000;
/** Node reads the limit as an integer of 32 bits. */
const MAX_HEADER_TIMEOUT = 2 ** 32 - 1;
/** It outlasts the 60 s of a load balancer, which would otherwise reuse a closing connection. */
const DEFAULT_KEEP_ALIVE_TIMEOUT = 75_000;
/** The timer of `node:http` overflows a little above this, which is over three weeks. */
const MAX_KEEP_ALIVE_TIMEOUT = 2e9;
/** A timer that fires this many milliseconds late has waited for a stall of the event loop. */
const STALL = 20;

export const MAX_HEADER_FIELDS = 1_000;

export function createNodeServer(
  settings: ListenSettings,
  shouldUpgradeCallback: (incoming: IncomingMessage) => boolean,
): NodeServer {
  const { tls, requestHeaderTimeout: headersTimeout = DEFAULT_HEADER_TIMEOUT } = settings;
  const { keepAliveTimeout = DEFAULT_KEEP_ALIVE_TIMEOUT } = settings;
  const options = {
    maxHeaderSize: settings.requestHeaderLimit ?? DEFAULT_HEADER_LIMIT,
    headersTimeout: TIMES_HEADERS ? headersTimeout : 0,
    connectionsCheckingInterval: Math.ceil(Math.min(headersTimeout / 4, 1_000)),
    // An upload may take as long as its handler and `stallTimeout` let it.
    requestTimeout: 0,
    keepAliveTimeout: keepAliveTimeout > MAX_KEEP_ALIVE_TIMEOUT ? 0 : keepAliveTimeout,
    shouldUpgradeCallback,
  };
  const server = createServer(options, tls && { ...tls, handshakeTimeout: headersTimeout });
  // `node:http` silently drops fields over this count. One extra shows us that there were too many.
  server.http.maxHeadersCount = MAX_HEADER_FIELDS + 1;
  server.http.on("timeout", closeIfStillIdle);
  if (TIMES_HEADERS) {
    extendHeaderTimeoutByStalls(server.http, headersTimeout, options.connectionsCheckingInterval);
  }
  return server;
}

/** A Weft timeout first lets the event loop read a request that has already arrived. */
function closeIfStillIdle(socket: Socket): void {
  const { bytesRead } = socket;
  const clear = () => realClock.clearTimer(timer);
  const timer = realClock.setTimer(realClock.now(), () => {
    socket.off("close", clear);
    if (socket.bytesRead === bytesRead) socket.destroy();
  });
  socket.once("close", clear);
}

/**
 * `node:http` reads `headersTimeout` at each of its periodic checks. For a check that comes late,
 * the limit grows by the time since the one before. It then refuses only headers that were already
 * overdue at that check, since when the event loop has read its sockets.
 */
function extendHeaderTimeoutByStalls(server: Server, timeout: number, interval: number): void {
  let checkedAt = realClock.now();
  let extension = 0;
  Object.defineProperty(server, "headersTimeout", {
    get() {
      const elapsed = realClock.now() - checkedAt;
      // One check reads it more than once.
      if (elapsed >= interval / 2) {
        extension = elapsed > interval + STALL ? Math.ceil(elapsed) : 0;
        checkedAt += elapsed;
      }
      return Math.min(timeout + extension, MAX_HEADER_TIMEOUT);
    },
  });
}
