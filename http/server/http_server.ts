import { mismatch } from "../../_internal/check.ts";
import { isServedRequest } from "../../_internal/runtime/request.ts";
import { markThreadBound } from "../../_internal/thread_marks.ts";
import {
  currentFiber,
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
import { CREATE_SERVER } from "../engine/_driver.ts";
import { denoDriver, DenoExchange } from "../engine/deno/mod.ts";
import { driverOf } from "../engine/engine.ts";
import type { NetAddress } from "../net_address.ts";
import type { WebSocketConnection, WebSocketOptions } from "../websocket/types.ts";
import { type Closable, Lifecycle } from "./_lifecycle.ts";
import { listen, withoutListening } from "./_listen.ts";
import { LocalExchange } from "./_local_exchange.ts";
import { RequestPipeline, type Route, type ServerState } from "./_pipeline.ts";
import { Router } from "./_router.ts";
import { Routes } from "./_routes.ts";
import { checkBodyLimit, listenSettings } from "./_settings.ts";
import { TrustedProxies } from "./_trusted_proxies.ts";
import type {
  ConnectionContext,
  HttpServerOptions,
  RawConnection,
  RequestContext,
  RouteArgs,
  RouteOptions,
} from "./types.ts";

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
  readonly #routes: Routes;
  readonly #listener: Closable;
  readonly #resource: Resource = {
    keepsRunning: true,
    drain: (timeout) => this.close({ timeout }),
  };
  /** The base URL, once listening. It rejects if `listen` is false. */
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
    const driver = options.engine === undefined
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
    const { listener, ready, rawRouteAdded } = options.listen === false
      ? withoutListening()
      : listen(driver, settings, state);
    this.#listener = listener;
    this.#routes = new Routes({ state, driver, rawRouteAdded });
    this.ready = ready;
    core.addResource(this.#resource);
    ready.catch((error) => {
      if (options.listen === false) return;
      core.report(error);
      return this.close();
    });
    // `deno serve` looks for an own property. Being bound, it can also be handed on by itself.
    const fetch = { value: this.fetch.bind(this), writable: true, configurable: true };
    Object.defineProperty(this, "fetch", fetch);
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
    this.#routes.onHttpRequest(pattern, method, handler, options);
    return this;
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
    this.#routes.onWebSocket(pattern, handler, options);
    return this;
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
    this.#routes.onRawRequest(pattern, method, handler);
    return this;
  }

  /**
   * Gives every request at or under `prefix`, with its URL unchanged, to a handler such as a Hono
   * app's `fetch`. It is a route like any other, so an earlier one that matches wins.
   */
  mount(
    prefix: string,
    handler: (request: Request, context: RequestContext) => Response | Promise<Response>,
  ): this {
    this.#routes.mount(prefix, handler);
    return this;
  }

  /**
   * Routes under a literal prefix, with middleware that wraps only them, inside the server's own.
   * Groups nest, and their methods return the group.
   *
   * ```ts
   * import { HttpError, HttpServer, Service } from "@weft/weft";
   *
   * await using service = new Service();
   * const server = new HttpServer(service, { listen: false });
   * const admin = server.group("/admin").use((request, _context, next) => {
   *   if (!request.headers.has("authorization")) throw new HttpError(401);
   *   return next();
   * });
   * admin.onHttpRequest("/stats", "GET", () => Response.json({ fibers: service.size }));
   * console.log((await server.fetch(new Request("http://localhost/admin/stats"))).status); // 401
   * ```
   */
  group(
    prefix: string,
  ): Pick<
    HttpServer,
    "onHttpRequest" | "onWebSocket" | "onRawRequest" | "use" | "group" | "mount"
  > {
    return this.#routes.group(prefix) as unknown as HttpServer;
  }

  /** Wraps every request in the order added: upgrades, raw ones and those with no route too. */
  use(
    middleware: (
      request: Request,
      context: RequestContext,
      next: () => Promise<Response>,
    ) => Response | Promise<Response>,
  ): this {
    this.#routes.use(middleware);
    return this;
  }

  /**
   * Answers a request that did not come to the server's own port: in a test, under `deno serve`, or
   * from another framework. With the `info` of `Deno.serve`, it knows the client's address and
   * serves WebSocket routes; otherwise those answer 501, as raw routes always do. If the call is
   * interrupted, the handler goes on and its response is dropped.
   */
  fetch(
    request: Request,
    info?: {
      remoteAddr: NetAddress | { transport: "unix" | "unixpacket"; path: string } | {
        transport: "vsock";
        cid: number;
        port: number;
      };
    },
  ): Promise<Response> {
    if (!(request instanceof Request)) {
      return failed(new TypeError(mismatch("fetch", "request", "a Request", request)));
    }
    const state = this.#state;
    // `map(server.fetch)` and other frameworks pass a second argument of their own.
    if (!("remoteAddr" in Object(info))) info = undefined;
    if (info && "completed" in info && isServedRequest(request) && currentFiber() === undefined) {
      const exchange = new DenoExchange(
        request,
        info as Deno.ServeHandlerInfo<Deno.NetAddr>,
        state,
      );
      return Promise.resolve(new RequestPipeline(state, exchange).start(true));
    }
    const rejection = earlyRejection(undefined);
    if (rejection !== undefined) return rejection;
    const exchange = new LocalExchange(request, info as { remoteAddr: NetAddress } | undefined);
    const wait = suspend(FETCH, undefined, exchange);
    outside(async () => {
      const response = await new RequestPipeline(state, exchange).start(false);
      if (exchange.lookingAhead !== undefined) await exchange.lookingAhead;
      wait.wake(response);
    });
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
