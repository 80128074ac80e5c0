import { mismatch } from "../../_internal/check.ts";
import { hasScriptedBody } from "../../_internal/runtime/response.ts";
import {
  beginOperation,
  currentFiber,
  type FiberCore,
  type FiberOptions,
  hasObservers,
  isInterruptionOf,
  isOnly,
  type Operation,
} from "../../service/_core/mod.ts";
import { forwardable } from "../_fetched_response.ts";
import { incomingRequest } from "../_incoming_request.ts";
import { checkSendable, discard, statusResponse, unavailable } from "../_responses.ts";
import type { Exchange } from "../engine/_driver.ts";
import type { NetAddress } from "../net_address.ts";
import { Context, type ContextSource } from "./_context.ts";
import { answerFailure } from "./_failures.ts";
import type { Lifecycle } from "./_lifecycle.ts";
import { RequestLifetime } from "./_lifetime.ts";
import { localAddress } from "./_local_exchange.ts";
import { refuseMethod } from "./_methods.ts";
import { RequestView } from "./_observed_request.ts";
import type { Args } from "./_pattern.ts";
import { routeOfPreflight } from "./_preflight.ts";
import { BodyGuard } from "./_request_body.ts";
import { withHeaders } from "./_response_headers.ts";
import { asksForWebSocket, type Match, type Routable, type Router } from "./_router.ts";
import { RequestFiber, type StreamingRequest } from "./_stream.ts";
import type { TrustedProxies } from "./_trusted_proxies.ts";
import type { HttpServerOptions, RequestContext } from "./types.ts";

type Answer = Response | Promise<Response>;
export type RequestMiddleware = (
  request: Request,
  context: RequestContext,
  next: () => Promise<Response>,
) => Answer;

/** A route as the server stores it. Its `name` is given to the fibers that serve it. */
export interface Route extends Routable, FiberOptions {
  readonly bodyLimit: number;
  /** The middleware of each group that it is in, from the outermost. */
  readonly groups: RequestMiddleware[][];
  answer(pipeline: RequestPipeline, args: Args): Answer;
}

/** The state and settings that all the requests of one server share. */
export interface ServerState {
  readonly lifecycle: Lifecycle;
  readonly router: Router<Route>;
  readonly middleware: RequestMiddleware[];
  readonly bodyLimit: number;
  readonly maxRequests: number;
  readonly stallTimeout: number;
  readonly proxies: TrustedProxies;
  readonly onError: HttpServerOptions["onError"];
}

const UNROUTED: FiberOptions = { name: "request with no route" };

/** One request, from its route through the middleware and the handler to its response. */
export class RequestPipeline implements ContextSource, StreamingRequest {
  readonly context: RequestContext;
  readonly #match: Match<Route>;
  readonly #groups: RequestMiddleware[][] | undefined;
  /** Takes the place of the engine's request, if its body is guarded or its path was respelled. */
  #copy: Request | undefined;
  #remoteAddr: NetAddress | undefined;
  #lifetime: RequestLifetime | undefined;
  #isLifetimeUsed = false;
  #operation: Operation | undefined;
  #guard: BodyGuard | undefined;
  /** The last response that `next()` gave, which nobody else frees if middleware then throws. */
  #inner: Response | undefined;
  #answer: Answer | undefined;
  /** The status of the final response, once there is one. */
  #status: number | undefined;
  responseHeaders: Headers | undefined;
  /**
   * Set by a WebSocket or raw route. It is called if the middleware lets the route's 101 through.
   */
  switchProtocols: ((approved: Response) => Answer) | undefined;

  constructor(readonly server: ServerState, readonly exchange: Exchange) {
    this.context = new Context(this);
    const match = server.router.find(exchange.method.toUpperCase(), exchange.url, this);
    const asked = exchange.method === "OPTIONS"
      ? routeOfPreflight(server.router, exchange, match)
      : undefined;
    this.#groups = (asked ?? match.route)?.groups;
    this.#match = asked !== undefined && match.route !== undefined
      ? { route: undefined, status: 405, allow: asked.method }
      : match;
  }

  get request(): Request {
    return this.#copy ?? this.exchange.request;
  }

  get url(): string {
    return this.#match.url ?? this.exchange.url;
  }

  get name(): string | undefined {
    return this.#match.route?.name;
  }

  get pattern(): string | undefined {
    return this.#match.route?.pattern.source;
  }

  get isHead(): boolean {
    return this.exchange.method === "HEAD";
  }

  get isUpgrade(): boolean {
    return asksForWebSocket(this.request.headers.get("upgrade"));
  }

  get remoteAddr(): NetAddress {
    const address = this.#remoteAddr ??= this.exchange.remoteAddr;
    // Somebody else's `Deno.serve` may listen on a Unix socket, whose clients are on this machine.
    return "hostname" in address ? address : localAddress();
  }

  get lifetime(): RequestLifetime {
    const lifetime = this.#lifetime ?? this.#beginLifetime();
    if (!this.#isLifetimeUsed && this.#status === undefined) {
      this.#isLifetimeUsed = true;
      // Code will run after the response has gone, when Deno no longer has the address or the
      // headers. Reading them now caches them.
      this.remoteAddr;
      this.exchange.request.headers.keys().next();
    }
    return lifetime;
  }

  #beginLifetime(): RequestLifetime {
    this.#lifetime = new RequestLifetime(this.server.lifecycle, this.exchange, this.name);
    if (this.#status !== undefined) this.#lifetime.answered(this.#status);
    return this.#lifetime;
  }

  /**
   * Runs the request as a fiber. With `inline`, a synchronous handler has answered when this
   * returns.
   */
  start(inline: boolean): Answer {
    const refusal = this.#refuseAtOnce();
    const operation = this.#operation = hasObservers
      ? beginOperation(
        "request",
        new RequestView(this, this.#match.route?.method),
        this.server.lifecycle.service,
      )
      : undefined;
    if (refusal !== undefined) {
      operation?.answered(refusal.status);
      operation?.ended(true);
      return this.exchange.deliver?.(refusal) ?? refusal;
    }
    if (operation === undefined) return this.#startFiber(inline);
    this.#beginLifetime().observe(operation);
    return operation.run(() => this.#startFiber(inline));
  }

  #startFiber(inline: boolean): Answer {
    const { lifecycle } = this.server;
    const options = this.#match.route ?? UNROUTED;
    const fiber = new RequestFiber(lifecycle, this, RequestPipeline.#run, [this], options);
    lifecycle.handlerBegan();
    if (inline) fiber.runNow();
    else fiber.start();
    return this.#answer ?? new Promise((resolve) => {
      // A fiber that is cancelled before it starts never runs, so it leaves no answer.
      fiber.ending.subscribe(() => resolve(this.#answer ?? this.#end(unavailable())));
    });
  }

  /** Answers a request that the server has no room for, or that middleware could not be given. */
  #refuseAtOnce(): Response | undefined {
    const { server: { lifecycle, maxRequests }, exchange: { method, url } } = this;
    if (lifecycle.isClosing) return unavailable();
    if (lifecycle.handlers >= maxRequests) return statusResponse(503, { "retry-after": "1" });
    const isInvalid = this.#match.route === undefined && !URL.canParse(url);
    return refuseMethod(method) ?? (isInvalid ? statusResponse(400) : undefined);
  }

  static #run(pipeline: RequestPipeline): Answer {
    try {
      pipeline.#prepareRequest();
      const result = pipeline.#runMiddleware(pipeline.#middleware(), 0);
      return pipeline.#answer = result instanceof Response
        ? pipeline.#succeed(result)
        : Promise.resolve(result).then((it) => pipeline.#succeed(it), (error) =>
          pipeline.#fail(error));
    } catch (error) {
      return pipeline.#answer = pipeline.#fail(error);
    }
  }

  #prepareRequest(): void {
    const { exchange, server: { bodyLimit, stallTimeout } } = this;
    const { route, url } = this.#match;
    if (route?.kind === "websocket") this.lifetime.watchClient();
    this.#guard = BodyGuard.for(exchange, route?.bodyLimit ?? bodyLimit, stallTimeout);
    if (this.#guard === undefined && url === undefined) return;
    const { method, request } = exchange;
    const body = this.#guard?.stream ?? request.body;
    this.#copy = incomingRequest(this.url, { method, headers: request.headers, body }, request);
  }

  /** The server's middleware, and then that of the route's groups. */
  #middleware(): RequestMiddleware[] {
    const groups = this.#groups;
    return groups?.length ? this.server.middleware.concat(...groups) : this.server.middleware;
  }

  #runMiddleware(chain: RequestMiddleware[], index: number): Answer {
    const middleware = chain[index];
    if (middleware === undefined) return this.#handle();
    return middleware(this.request, this.context, async () => {
      try {
        return this.#inner = forwardable(
          this.#checkResponse(await this.#runMiddleware(chain, index + 1)),
        );
      } catch (error) {
        if (this.#guard?.status) return this.#guard.refusal();
        throw error;
      }
    });
  }

  #handle(): Answer {
    const match = this.#match;
    if (match.route !== undefined) {
      return this.#guard?.status ? this.#guard.refusal() : match.route.answer(this, match.args);
    }
    if (match.status === 426) return statusResponse(426, { upgrade: "websocket" });
    return statusResponse(
      match.status,
      match.allow === undefined ? undefined : { allow: match.allow },
    );
  }

  /**
   * Checks what a handler or middleware returned. If it read a body that was refused, the answer is
   * that refusal even though it caught the error.
   */
  #checkResponse(response: Response): Response {
    if (!(response instanceof Response)) {
      const action = `answer ${this.name ?? "a request"}`;
      const name = "the result of a handler or middleware";
      throw new TypeError(mismatch(action, name, "a Response", response));
    }
    if (!this.#guard?.hasThrown || response.status === this.#guard.status) return response;
    discard(response);
    return this.#guard.refusal();
  }

  #succeed(result: Response): Answer {
    try {
      const response = this.#checkResponse(result);
      if (this.switchProtocols === undefined || response.status !== 101) return this.#end(response);
      return Promise.resolve(this.switchProtocols(this.#withHeaders(response))).then(
        (it) => it.status === 101 ? this.#answered(it) : this.#end(it),
        (error) => this.#fail(error),
      );
    } catch (error) {
      return this.#fail(error);
    }
  }

  async #fail(error: unknown): Promise<Response> {
    const { onError } = this.server;
    const fiber = currentFiber()!;
    if (this.#inner !== undefined) discard(this.#inner);
    const askOnError = onError && (async () => {
      const response = this.#checkResponse(await onError(error, this.request));
      checkSendable(response);
      return response;
    });
    const excuse = this.#excuse(error, fiber);
    if (excuse === undefined) this.#operation?.failed(error);
    return this.#end(excuse ?? await answerFailure(error, fiber, askOnError));
  }

  /** The answer to an error that is no failure of the handler's. */
  #excuse(error: unknown, fiber: FiberCore): Response | undefined {
    const lifetime = this.#lifetime;
    if (this.#guard?.status) return this.#guard.refusal();
    if (isInterruptionOf(fiber, error)) return unavailable();
    if (this.exchange.isClientFault(error)) return statusResponse(400);
    if (lifetime === undefined || !isOnly((it) => lifetime.isAbortReason(it), error)) return;
    return lifetime.hasClientLeft ? statusResponse(499) : unavailable();
  }

  #withHeaders(response: Response): Response {
    const headers = this.responseHeaders;
    return headers === undefined ? response : withHeaders(response, headers);
  }

  #end(response: Response): Response {
    // The engines refuse such a response too, but too late for `responseHeaders` and `defer`.
    const isWatched = this.#lifetime !== undefined || this.responseHeaders !== undefined;
    // A handler on the default engine may have upgraded the request by itself.
    if (isWatched && response.status !== 101) checkSendable(response);
    return this.#answered(this.#withHeaders(forwardable(response)));
  }

  #answered(response: Response): Response {
    // The code behind such a body may ask for the signal later, when its end can no longer be
    // watched.
    const lifetime = this.#lifetime ?? (hasScriptedBody(response) ? this.lifetime : undefined);
    this.#status = response.status;
    lifetime?.answered(this.#status);
    this.server.lifecycle.handlerEnded();
    return this.exchange.deliver?.(response) ?? response;
  }
}
