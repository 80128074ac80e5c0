import { mismatch } from "../../_internal/check.ts";
import {
  earlyRejection,
  failed,
  locate,
  outside,
  suspend,
  type WaitKind,
  type WaitOptions,
} from "../../service/_core/mod.ts";
import { checkCaCerts } from "../_check.ts";
import { withDefaultTimeout } from "../_default_timeout.ts";
import { denoDriver } from "../engine/deno/mod.ts";
import { driverOf, type HttpEngine, needsSocketEngine } from "../engine/engine.ts";
import { Connection } from "./_connection.ts";
import { socketSettings } from "./_options.ts";
import { Session } from "./_session.ts";
import type { WebSocketConnection, WebSocketOptions } from "./types.ts";

/** Options for {@linkcode connectWebSocket}. With no `timeout` or `deadline`, it waits 30,000. */
export interface ConnectWebSocketOptions extends WebSocketOptions, WaitOptions {
  /** Sent with the handshake. */
  headers?: ResponseInit["headers"];
  /** PEM certificates to trust as well. */
  caCerts?: string[];
  /** Default: `WebSocketStream` where the runtime has it, else `WebSocket`. */
  engine?: HttpEngine;
}

const ACTION = "connect a WebSocket";
const CONNECT: WaitKind<WebSocketConnection> = { name: "connectWebSocket", isExternal: true };

/**
 * Opens a WebSocket, which the caller must close. An interrupted call drops the connection,
 * although the server may have seen the handshake.
 *
 * ```ts
 * import { connectWebSocket, HttpServer, Service } from "@weft/weft";
 *
 * await using service = new Service();
 * const server = new HttpServer(service, { port: 0 });
 * server.onWebSocket("/hello", (socket) => socket.sendString("Hello"));
 *
 * await using socket = await connectWebSocket(new URL("/hello", await server.ready));
 * console.log(await socket.getString());
 * ```
 */
export function connectWebSocket(
  url: string | URL,
  options: ConnectWebSocketOptions = {},
): Promise<WebSocketConnection> {
  try {
    return earlyRejection(options) ?? open(socketUrl(url), options);
  } catch (error) {
    return failed(error);
  }
}

function open(url: URL, options: ConnectWebSocketOptions): Promise<WebSocketConnection> {
  const { engine, caCerts } = options;
  const settings = socketSettings(ACTION, options);
  if (engine === undefined && settings.keepalivePings) {
    throw needsSocketEngine(ACTION, "the runtime's WebSocket client cannot ping");
  }
  checkCaCerts(ACTION, caCerts);
  const { connect, checkMessageLimit } = engine === undefined
    ? denoDriver
    : driverOf(engine, ACTION);
  checkMessageLimit?.(ACTION, settings.messageLimit);
  const headers = new Headers(options.headers);
  const session = new Session(settings);
  session.attach(outside(() => connect(url, { ...settings, headers, caCerts }, session)));

  // Credentials and the query stay out of the errors.
  const address = url.origin + url.pathname;
  const wait = suspend(CONNECT, withDefaultTimeout(options), {
    about: `GET ${address}`,
    withdrawn: () => session.terminate(),
  });
  session.onOpen = () => wait.wake(new Connection(session));
  outside(() =>
    session.closed.then(({ reason }) => {
      if (!wait.isOpen) return;
      const options = session.refusal && { cause: session.refusal };
      wait.fail(locate(new Error(`Cannot ${ACTION} to ${address}: ${reason}`, options)));
    })
  );
  return wait.promise;
}

function socketUrl(given: string | URL): URL {
  const url = URL.parse(given);
  if (url === null || !/^(ws|http)s?:$/.test(url.protocol)) {
    throw new TypeError(
      mismatch(ACTION, "url", "an absolute ws, wss, http or https URL", `${given}`),
    );
  }
  url.protocol = url.protocol.replace("http", "ws");
  url.hash = "";
  return url;
}
