// WebSocket and raw routes, which take the connection away from HTTP. Such a route first returns a
// placeholder 101 response through the middleware, and takes the connection only if a 101 comes out
// at the other end. So middleware can refuse the request, and there is nothing to undo.
import { AsyncLocalStorage } from "node:async_hooks";
import { createResponse } from "../../_internal/runtime/response.ts";
import {
  currentFiber,
  type FiberCore,
  inheritLocals,
  isInterruptionOf,
  nextTurn,
  outside,
} from "../../service/_core/mod.ts";
import { Connection } from "../websocket/_connection.ts";
import { Session } from "../websocket/_session.ts";
import type { SocketSettings } from "../websocket/_options.ts";
import { WebSocketClosedError } from "../websocket/errors.ts";
import type { WebSocketConnection } from "../websocket/types.ts";
import type { RequestPipeline } from "./_pipeline.ts";
import { hasFailed } from "../_expected_errors.ts";
import { ServerFiber } from "./_lifecycle.ts";
import { LocalExchange } from "./_local_exchange.ts";
import { Producer } from "./_producer.ts";
import { statusResponse, unavailable } from "../_responses.ts";
import type { ConnectionContext, RawConnection, RequestContext } from "./types.ts";

type Context = ConnectionContext & RequestContext;

const KEY = /^[\dA-Za-z+/]{22}==$/;
const NO_CONNECTION = "server.fetch() has no connection to hand over";
const NO_UPGRADE = `${NO_CONNECTION}; give it the request and the info that Deno.serve gave`;

const listOf = (header: string | null): string[] => header?.split(",").map((it) => it.trim()) ?? [];

/**
 * Returns the placeholder 101, and leaves `switchProtocols` for the pipeline to call on approval.
 */
function proposeSwitch(
  pipeline: RequestPipeline,
  switchProtocols: (context: Context, approved: Response) => Response | Promise<Response>,
): Response {
  const { context, request } = pipeline;
  const extended = Object.assign(context, { request });
  // Binding lets the handler see what the middleware has put in any AsyncLocalStorage.
  pipeline.switchProtocols = outside(() =>
    AsyncLocalStorage.bind((it: Response) => switchProtocols(extended, it))
  );
  return createResponse(null, { status: 101 });
}

export function answerRaw(
  pipeline: RequestPipeline,
  handler: (connection: RawConnection, context: Context) => unknown,
): Response {
  const { exchange, name, lifetime, server: { lifecycle } } = pipeline;
  if (exchange.hijack === undefined) return statusResponse(501, undefined, NO_CONNECTION);
  const caller = currentFiber();
  return proposeSwitch(pipeline, (context, approved) => {
    const producer = new Producer();
    const { readable, stopReading } = exchange.hijack!(producer.readable);
    const connection = { write: producer.writer.write, readable };
    producer.onEnd = stopReading;
    const fiber = new ServerFiber(lifecycle, handler, [connection, context], { name });
    inheritLocals(caller, fiber);
    producer.run(fiber, lifetime);
    return approved;
  });
}

export function answerWebSocket(
  pipeline: RequestPipeline,
  settings: SocketSettings,
  handler: (socket: WebSocketConnection, context: Context) => unknown,
): Response {
  const { exchange, request: { headers } } = pipeline;
  if (exchange instanceof LocalExchange && exchange.upgrade === undefined) {
    return statusResponse(501, undefined, NO_UPGRADE);
  }
  if (headers.get("sec-websocket-version") !== "13") {
    return statusResponse(426, { "upgrade": "websocket", "sec-websocket-version": "13" });
  }
  const isUpgrade = listOf(headers.get("connection")).some((it) => /^upgrade$/i.test(it));
  if (!isUpgrade || !exchange.upgrade || !KEY.test(headers.get("sec-websocket-key") ?? "")) {
    return statusResponse(400, undefined, "not a WebSocket handshake");
  }
  const offered = listOf(headers.get("sec-websocket-protocol"));
  const session = new Session(settings);
  session.protocol = settings.protocols.find((name) => offered.includes(name)) ?? "";
  const caller = currentFiber();
  return proposeSwitch(pipeline, async (context, approved) => {
    // Deno never opens or closes the socket of a client that had left, and tells of that in its
    // turn.
    await nextTurn();
    if (pipeline.lifetime.hasClientLeft) return statusResponse(499);
    // The handler runs up to its first wait before the upgrade, so that it can still set up pings.
    const hasStarted = await startHandler(
      pipeline,
      session,
      caller,
      () => handler(new Connection(session), context),
    );
    let upgrade;
    try {
      const { protocol, idle } = session;
      const pingTimeout = idle.pings ? idle.limit : undefined;
      const agreed = { ...settings, headers: approved.headers, protocol, pingTimeout };
      if (hasStarted) upgrade = outside(() => exchange.upgrade!(agreed, session));
    } finally {
      if (upgrade === undefined) session.terminate();
      else session.attach(upgrade.transport);
    }
    return upgrade?.response ?? unavailable();
  });
}

/** Starts a WebSocket's handler. Resolves with false if it was cancelled before it ran. */
function startHandler(
  { name, lifetime, server: { lifecycle } }: RequestPipeline,
  session: Session,
  caller: FiberCore | undefined,
  handler: () => unknown,
): Promise<boolean> {
  const { promise, resolve } = Promise.withResolvers<boolean>();
  const fiber = new ServerFiber(lifecycle, () => (resolve(true), handler()), [], { name });
  const ended = Promise.withResolvers<void>();
  inheritLocals(caller, fiber);
  fiber.claim();
  fiber.ending.subscribe(() => {
    resolve(false);
    ended.resolve();
    if (
      hasFailed(
        fiber,
        (error) =>
          error instanceof WebSocketClosedError || session.isIdleError(error) ||
          lifetime.isAbortReason(error),
      )
    ) {
      fiber.service.report(fiber.outcome, fiber);
      lifetime.failed(fiber.outcome);
      session.close(1011, "");
    } else session.close(isInterruptionOf(fiber, fiber.outcome) ? 1001 : 1000, "");
  });
  const longLived = { end: () => session.close(1001, ""), destroy: () => session.terminate() };
  lifecycle.add(longLived);
  session.closed.then(() => lifecycle.remove(longLived));
  lifetime.upgraded(session.closed, ended.promise);
  fiber.start();
  return promise;
}
