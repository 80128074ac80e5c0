import { mismatch } from "../../_internal/check.ts";
import {
  currentFiber,
  type FiberOptions,
  isInterruptionOf,
  isOnly,
} from "../../service/_core/mod.ts";
import { forwardable } from "../_fetched_response.ts";
import { IncomingRequest } from "../_incoming_request.ts";
import { discard, statusResponse, unavailable } from "../_responses.ts";
import type { Exchange } from "../engine/_driver.ts";
import { Context, type ContextSource } from "./_context.ts";
import type { Lifecycle } from "./_lifecycle.ts";
import { RequestLifetime } from "./_lifetime.ts";
import type { Args } from "./_pattern.ts";
import { guardBody } from "./_request_body.ts";
import { withHeaders } from "./_response_headers.ts";
import { asksForWebSocket, type Match, type Routable, type Router } from "./_router.ts";
import { RequestFiber, type StreamingRequest } from "./_stream.ts";
import type { TrustedProxies } from "./_trusted_proxies.ts";
import type { HttpServerOptions, RequestContext } from "./types.ts";

type Next = () => Promise<Response>;
type Answer = Response | Promise<Response>;

/** A route as the server stores it. Its `name` is given to the fibers that serve it. */
export interface Route extends Routable, FiberOptions {
  readonly bodyLimit: number;
  answer(pipeline: RequestPipeline, args: Args): Answer;
}

/** The state and settings that all the requests of one server share. */
export interface ServerState {
  readonly lifecycle: Lifecycle;
  readonly router: Router<Route>;
  readonly middleware: ((request: Request, context: RequestContext, next: Next) => Answer)[];
  readonly bodyLimit: number;
  readonly maxRequests: number;
  readonly stallTimeout: number;
  readonly proxies: TrustedProxies;
  readonly onError: HttpServerOptions["onError"];
}

const UNROUTED: FiberOptions = { name: "request with no route" };

/** A `Request` cannot have these methods. */
const FORBIDDEN_METHOD = /^(CONNECT|TRACE|TRACK)$/i;
/** A `Request` would turn these into upper case, although methods are case-sensitive. */
const NORMALIZED_METHOD = /^(DELETE|GET|HEAD|OPTIONS|POST|PUT)$/i;

/** One request, from its route through the middleware and the handler to its response. */
export class RequestPipeline implements ContextSource, StreamingRequest {
  readonly context: RequestContext;
  readonly #match: Match<Route>;
  /** Takes the place of the engine's request, if its body is guarded or its path was respelled. */
  #copy: Request | undefined;
  #remoteAddr: Deno.NetAddr | undefined;
  #lifetime: RequestLifetime | undefined;
  /** Set if the body is too large or has stalled. */
  #refusal: 408 | 413 | undefined;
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
    this.#match = server.router.find(exchange.method.toUpperCase(), exchange.url, this);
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

  get remoteAddr(): Deno.NetAddr {
    return this.#remoteAddr ??= this.exchange.remoteAddr;
  }

  get lifetime(): RequestLifetime {
    if (this.#lifetime !== undefined) return this.#lifetime;
    this.#lifetime = new RequestLifetime(this.server.lifecycle, this.exchange, this.name);
    if (this.#status !== undefined) this.#lifetime.answered(this.#status);
    else {
      // Code will run after the response has gone, when Deno no longer has the address or the
      // headers. Reading them now caches them.
      this.remoteAddr;
      this.exchange.request.headers.keys().next();
    }
    return this.#lifetime;
  }

  /**
   * Runs the request as a fiber. With `inline`, a synchronous handler has answered when this
   * returns.
   */
  start(inline: boolean): Answer {
    const refusal = this.#refuseAtOnce();
    if (refusal !== undefined) return this.exchange.deliver?.(refusal) ?? refusal;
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
    if (method !== "GET" && method !== "POST") {
      if (FORBIDDEN_METHOD.test(method)) return statusResponse(501);
      if (NORMALIZED_METHOD.test(method) && method !== method.toUpperCase()) {
        return statusResponse(400, undefined, "a method is written in upper case");
      }
    }
    if (this.#match.route === undefined && !URL.canParse(url)) return statusResponse(400);
  }

  static #run(pipeline: RequestPipeline): Answer {
    try {
      pipeline.#prepareRequest();
      const result = pipeline.#runMiddleware(0);
      return pipeline.#answer = result instanceof Response
        ? pipeline.#succeed(result)
        : Promise.resolve(result).then((it) => pipeline.#succeed(it), (error) =>
          pipeline.#fail(error));
    } catch (error) {
      return pipeline.#answer = pipeline.#fail(error);
    }
  }

  /** Most requests need no guard on their body, and keep the engine's own `Request`. */
  #prepareRequest(): void {
    const { exchange, server: { stallTimeout } } = this;
    const { method, bodyLength: length } = exchange;
    const limit = this.#bodyLimit;
    const isOver = length !== undefined && length > limit;
    if (isOver) this.#refusal = 413;
    const mayStall = stallTimeout < Infinity && length !== 0 && !exchange.hasWholeBody;
    const needsGuard = method !== "GET" && method !== "HEAD" &&
      (isOver || mayStall || (length === undefined && limit < Infinity));
    if (!needsGuard && this.#match.url === undefined) return;
    const { request } = exchange;
    const onRefusal = (status: 408 | 413) => this.#refusal = status;
    const body = needsGuard
      ? guardBody(exchange, { limit, isOver, stallTimeout, onRefusal })
      : request.body;
    this.#copy = new IncomingRequest(this.url, { method, headers: request.headers, body }, request);
  }

  get #bodyLimit(): number {
    return this.#match.route?.bodyLimit ?? this.server.bodyLimit;
  }

  #runMiddleware(index: number): Answer {
    const middleware = this.server.middleware[index];
    if (middleware === undefined) return this.#handle();
    return middleware(this.request, this.context, async () => {
      try {
        return forwardable(this.#checkResponse(await this.#runMiddleware(index + 1)));
      } catch (error) {
        if (this.#refusal !== undefined) return this.#refuseBody();
        throw error;
      }
    });
  }

  #handle(): Answer {
    const match = this.#match;
    if (match.route !== undefined) {
      return this.#refusal === undefined
        ? match.route.answer(this, match.args)
        : this.#refuseBody();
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
    const refusal = this.#refusal;
    if (refusal === undefined || response.status === refusal || this.#copy?.bodyUsed !== true) {
      return response;
    }
    discard(response);
    return this.#refuseBody();
  }

  #refuseBody(): Response {
    return this.#refusal === 408
      ? statusResponse(408, { connection: "close" }, "the body has stalled")
      : statusResponse(413, undefined, `the limit is ${this.#bodyLimit} bytes`);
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
    const { onError, lifecycle: { service } } = this.server;
    const fiber = currentFiber()!;
    if (this.#refusal !== undefined) return this.#end(this.#refuseBody());
    if (isInterruptionOf(fiber, error)) return this.#end(unavailable());
    if (this.exchange.isClientFault(error)) return this.#end(statusResponse(400));
    if (isOnly((it) => this.#lifetime?.isAbortReason(it) === true, error)) {
      return this.#end(statusResponse(499));
    }
    try {
      if (onError !== undefined) {
        return this.#end(this.#checkResponse(await onError(error, this.request)));
      }
    } catch (second) {
      if (second !== error && !isInterruptionOf(fiber, second)) service.report(second, fiber);
    }
    service.report(error, fiber);
    return this.#end(statusResponse(500));
  }

  #withHeaders(response: Response): Response {
    const headers = this.responseHeaders;
    return headers === undefined ? response : withHeaders(response, headers);
  }

  #end(response: Response): Response {
    return this.#answered(this.#withHeaders(response));
  }

  #answered(response: Response): Response {
    this.#status = response.status;
    this.#lifetime?.answered(this.#status);
    this.server.lifecycle.handlerEnded();
    return this.exchange.deliver?.(response) ?? response;
  }
}
