import { checkFunction, mismatch } from "../../_internal/check.ts";
import { markThreadBound } from "../../_internal/thread_marks.ts";
import {
  earlyRejection,
  failed,
  outside,
  type Resource,
  suspend,
  type WaitKind,
} from "../../service/_core/mod.ts";
import {
  type Service,
  serviceCoreOf,
  type StopOptions,
  stopTimeout,
} from "../../service/service.ts";
import { isExpected } from "../_expected_errors.ts";
import {
  CREATE_SERVER,
  type Driver,
  type Listener,
  type ListenerCallbacks,
} from "../engine/_driver.ts";
import { ownHost } from "../engine/_host.ts";
import { denoDriver } from "../engine/deno/mod.ts";
import { driverOf, needsSocketEngine } from "../engine/engine.ts";
import { socketSettings } from "../websocket/_options.ts";
import type { WebSocketConnection, WebSocketOptions } from "../websocket/types.ts";
import { Lifecycle } from "./_lifecycle.ts";
import { LocalExchange } from "./_local_exchange.ts";
import { Pattern } from "./_pattern.ts";
import { RequestPipeline, type Route, type ServerState } from "./_pipeline.ts";
import { asksForWebSocket, Router } from "./_router.ts";
import { checkBodyLimit, checkMethod, explainListenError, listenSettings } from "./_settings.ts";
import { TrustedProxies } from "./_trusted_proxies.ts";
import { answerRaw, answerWebSocket } from "./_upgrade.ts";
import type {
  ConnectionContext,
  HttpServerOptions,
  RawConnection,
  RequestContext,
  RouteArgs,
  RouteOptions,
} from "./types.ts";

const ADD = "add a route";
const DEFAULT_BODY_LIMIT = 1024 * 1024;
const FETCH: WaitKind<Response> = { name: "HttpServer.fetch" };

/**
 * An HTTP and WebSocket server whose handlers run as fibers. It stops with its service.
 *
 * ```ts
 * import { HttpServer, Service } from "@weft/weft";
 *
 * await using service = new Service();
 * const server = new HttpServer(service, { port: 0 });
 * server.onHttpRequest("/add/<int>/<int>", "GET", (_request, [a, b]) => Response.json(a + b));
 *
 * const response = await fetch(new URL("/add/2/3", await server.ready));
 * console.log(await response.json()); // 5
 * ```
 */
export class HttpServer implements AsyncDisposable {
  readonly #state: ServerState;
  readonly #driver: Driver;
  readonly #listener: Listener;
  readonly #resource: Resource = {
    keepsRunning: true,
    drain: (timeout) => this.close({ timeout }),
  };
  #hasRawRoutes = false;
  /** The base URL, once listening. */
  readonly ready: Promise<URL>;

  static {
    markThreadBound(this, "create one on each thread, with reusePort");
  }

  /** Starts listening. Throws if the port is taken, or the engine cannot honour an option. */
  constructor(service: Service, options: HttpServerOptions = {}) {
    const core = serviceCoreOf(service, CREATE_SERVER);
    // Not even a request in flight may start a server that the shutdown has already passed over.
    outside(() => core.checkOpen(CREATE_SERVER));
    const settings = listenSettings(options);
    const driver = this.#driver = options.engine === undefined
      ? denoDriver
      : driverOf(options.engine, CREATE_SERVER);
    const state = this.#state = {
      lifecycle: new Lifecycle(core),
      router: new Router<Route>(),
      middleware: [],
      bodyLimit: checkBodyLimit(CREATE_SERVER, options.requestBodyLimit ?? DEFAULT_BODY_LIMIT),
      maxRequests: options.maxRequests ?? Infinity,
      stallTimeout: settings.stallTimeout,
      proxies: new TrustedProxies(CREATE_SERVER, options.trustedProxies),
      onError: options.onError,
    };
    const callbacks: ListenerCallbacks = {
      answer: (exchange) => new RequestPipeline(state, exchange).start(true),
      wantsConnection: (method, url, upgrade) => {
        if (upgrade === undefined && !this.#hasRawRoutes) return false;
        const { route } = state.router.find(method, url(), {
          isUpgrade: asksForWebSocket(upgrade),
        });
        return route !== undefined && route.kind !== "http";
      },
      report: (error) => isExpected(error) || core.report(error),
    };
    try {
      this.#listener = outside(() => driver.listen(settings, callbacks));
    } catch (error) {
      throw explainListenError(error, settings);
    }
    core.addResource(this.#resource);
    const { tls, hostname } = settings;
    this.ready = this.#listener.port
      .then((port) => new URL(`${tls ? "https" : "http"}://${ownHost(hostname, port)}`));
    this.ready.catch((error) => {
      core.report(error);
      return this.close();
    });
  }

  /**
   * Adds a route; the first that matches wins. `pattern` is a path with `<string>`, `<int>` and
   * `<path>` for its arguments, or a RegExp with groups. `method` ignores case, and "*" is any.
   * The handler runs as a fiber, which a client that leaves does not cancel.
   */
  onHttpRequest<P extends string | RegExp>(
    pattern: P,
    method: string,
    handler: (
      request: Request,
      args: RouteArgs<P>,
      context: RequestContext,
    ) => Response | Promise<Response>,
    options?: RouteOptions,
  ): this {
    const limit = options?.requestBodyLimit ?? this.#state.bodyLimit;
    return this.#add("http", pattern, method, handler, limit, (pipeline, args) => {
      return handler(pipeline.request, args as RouteArgs<P>, pipeline.context);
    });
  }

  /**
   * Adds a WebSocket route. The handler runs as a fiber, and the socket closes when it ends: with
   * 1000, or 1011 if it failed. Ending on WebSocketClosedError or the idle timeout is no failure.
   */
  onWebSocket<P extends string | RegExp>(
    pattern: P,
    handler: (
      socket: WebSocketConnection,
      args: RouteArgs<P>,
      context: ConnectionContext & RequestContext,
    ) => unknown,
    options?: WebSocketOptions,
  ): this {
    const settings = socketSettings(ADD, options);
    this.#driver.checkMessageLimit?.(ADD, settings.messageLimit);
    return this.#add("websocket", pattern, "GET", handler, Infinity, (pipeline, args) => {
      return answerWebSocket(
        pipeline,
        settings,
        (it, context) => handler(it, args as RouteArgs<P>, context),
      );
    });
  }

  /**
   * Adds a route whose handler owns the connection and writes every byte, status line included.
   * It is cancelled when the client leaves or the server stops. Needs `socketEngine`.
   */
  onRawRequest<P extends string | RegExp>(
    pattern: P,
    method: string,
    handler: (
      connection: RawConnection,
      args: RouteArgs<P>,
      context: ConnectionContext & RequestContext,
    ) => unknown,
  ): this {
    if (this.#listener.enableHijack === undefined) {
      throw needsSocketEngine("add a raw route", "Deno.serve does not give up its connections");
    }
    this.#hasRawRoutes = true;
    this.#listener.enableHijack();
    return this.#add("raw", pattern, method, handler, Infinity, (pipeline, args) => {
      return answerRaw(pipeline, (it, context) => handler(it, args as RouteArgs<P>, context));
    });
  }

  #add(
    kind: Route["kind"],
    source: string | RegExp,
    method: string,
    handler: unknown,
    bodyLimit: number,
    answer: Route["answer"],
  ): this {
    const pattern = new Pattern(ADD, source);
    method = checkMethod(ADD, method);
    checkFunction(ADD, "handler", handler);
    checkBodyLimit(ADD, bodyLimit);
    const name = `${kind === "websocket" ? "WebSocket" : method} ${source}`;
    this.#state.router.add({ kind, pattern, method, name, bodyLimit, answer });
    return this;
  }

  /** Wraps every request in the order added: upgrades, raw ones and those with no route too. */
  use(
    middleware: (
      request: Request,
      context: RequestContext,
      next: () => Promise<Response>,
    ) => Response | Promise<Response>,
  ): this {
    checkFunction("add middleware", "middleware", middleware);
    this.#state.middleware.push(middleware);
    return this;
  }

  /**
   * Answers without a socket, for tests and for mounting elsewhere. WebSocket and raw routes answer
   * 501. If the call is interrupted, the handler goes on and its response is dropped.
   */
  fetch(request: Request): Promise<Response> {
    if (!(request instanceof Request)) {
      return failed(new TypeError(mismatch("fetch", "request", "a Request", request)));
    }
    const rejection = earlyRejection(undefined);
    if (rejection !== undefined) return rejection;
    const exchange = new LocalExchange(request);
    const wait = suspend(FETCH, undefined, exchange);
    outside(async () => wait.wake(await new RequestPipeline(this.#state, exchange).start(false)));
    return wait.promise;
  }

  /**
   * Refuses new requests, ends streams, closes WebSockets with 1001 and lets requests in flight
   * finish. What is left near the timeout (default 5,000) is cancelled. It is never interrupted.
   */
  async close(options?: StopOptions): Promise<void> {
    const { lifecycle } = this.#state;
    await lifecycle.close(this.#listener, stopTimeout("close the server", options));
    lifecycle.service.removeResource(this.#resource);
  }

  /** `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
