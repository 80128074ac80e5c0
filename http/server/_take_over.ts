// Routes that take the connection. Each first answers the middleware with a 101 that stands for
// it, and goes ahead only if that comes back, so a refusal leaves nothing to undo.
import { AsyncLocalStorage } from "node:async_hooks";
import { isInterruptionOf, outside } from "../../service/_core/mod.ts";
import { Connection } from "../websocket/_connection.ts";
import { Link } from "../websocket/_link.ts";
import type { SocketSettings } from "../websocket/_options.ts";
import { WebSocketClosedError } from "../websocket/errors.ts";
import type { WebSocketConnection } from "../websocket/types.ts";
import type { Call } from "./_call.ts";
import { hasFailed } from "./_endings.ts";
import { ServerFiber } from "./_lifecycle.ts";
import { Producer } from "./_producer.ts";
import { refuse, unavailable } from "./_responses.ts";
import type { ConnectionContext, RawConnection } from "./types.ts";

const KEY = /^[\dA-Za-z+/]{22}==$/;
const NO_CONNECTION = "server.fetch() has no connection to hand over";

const listOf = (header: string | null): string[] => header?.split(",").map((it) => it.trim()) ?? [];

function propose(
  call: Call,
  takeOver: (context: ConnectionContext, approved: Response) => Response | Promise<Response>,
): Response {
  const { context, request } = call;
  // The handler outlives the request, whose address and headers can be read only until then.
  context.remoteAddr;
  request.headers.keys().next();
  const extended = Object.assign(context, { request });
  // It keeps what the middleware has put in any AsyncLocalStorage.
  call.takeOver = outside(() => AsyncLocalStorage.bind((it: Response) => takeOver(extended, it)));
  return new Response(null, { status: 101 });
}

export function answerRaw(
  call: Call,
  handler: (connection: RawConnection, context: ConnectionContext) => unknown,
): Response {
  const { exchange, name, site: { lifecycle } } = call;
  if (exchange.takeOver === undefined) return refuse(501, undefined, NO_CONNECTION);
  return propose(call, (context, approved) => {
    const producer = new Producer();
    const { readable, stopReading } = exchange.takeOver!(producer.readable);
    const connection = { write: producer.writer.write, readable };
    producer.onEnd = stopReading;
    producer.run(new ServerFiber(lifecycle, handler, [connection, context], { name }), lifecycle);
    return approved;
  });
}

export function answerWebSocket(
  call: Call,
  settings: SocketSettings,
  handler: (socket: WebSocketConnection, context: ConnectionContext) => unknown,
): Response {
  const { exchange, request: { headers } } = call;
  if (exchange.upgrade === undefined) return refuse(501, undefined, NO_CONNECTION);
  if (headers.get("sec-websocket-version") !== "13") {
    return refuse(426, { "upgrade": "websocket", "sec-websocket-version": "13" });
  }
  const isUpgrade = listOf(headers.get("connection")).some((it) => /^upgrade$/i.test(it));
  if (!isUpgrade || !KEY.test(headers.get("sec-websocket-key") ?? "")) {
    return refuse(400, undefined, "not a WebSocket handshake");
  }
  const offered = listOf(headers.get("sec-websocket-protocol"));
  const link = new Link(settings);
  link.protocol = settings.protocols.find((name) => offered.includes(name)) ?? "";
  return propose(call, async (context, approved) => {
    // The handler runs up to its first wait before the upgrade, which takes its settings.
    const hasBegun = await begin(call, link, () => handler(new Connection(link), context));
    let upgrade;
    try {
      const { protocol, idle } = link;
      const pingTimeout = idle.pings ? idle.limit : undefined;
      const agreed = { ...settings, headers: approved.headers, protocol, pingTimeout };
      if (hasBegun) upgrade = outside(() => exchange.upgrade!(agreed, link));
    } finally {
      if (upgrade === undefined) link.terminate();
      else link.attach(upgrade.transport);
    }
    return upgrade?.response ?? unavailable();
  });
}

/** Starts a WebSocket's handler. False if it was cancelled before it ran. */
function begin(
  { name, site: { lifecycle } }: Call,
  link: Link,
  handler: () => unknown,
): Promise<boolean> {
  const { promise, resolve } = Promise.withResolvers<boolean>();
  const fiber = new ServerFiber(lifecycle, () => (resolve(true), handler()), [], { name });
  fiber.claim();
  fiber.ending.subscribe(() => {
    resolve(false);
    if (
      hasFailed(fiber, (error) => error instanceof WebSocketClosedError || link.endedWith(error))
    ) {
      fiber.service.report(fiber.outcome, fiber);
      link.close(1011, "");
    } else link.close(isInterruptionOf(fiber, fiber.outcome) ? 1001 : 1000, "");
  });
  const lasting = { end: () => link.close(1001, ""), destroy: () => link.terminate() };
  lifecycle.add(lasting);
  link.closed.then(() => lifecycle.remove(lasting));
  fiber.start();
  return promise;
}
