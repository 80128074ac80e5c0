import { mismatch } from "../../_internal/check.ts";
import { currentFiber, type FiberOptions, isInterruptionOf } from "../../service/_core/mod.ts";
import type { Exchange } from "../engine/_driver.ts";
import { type Lifecycle, ServerFiber } from "./_lifecycle.ts";
import { limitBody } from "./_body_limit.ts";
import type { Args } from "./_pattern.ts";
import { discard, statusResponse, unavailable } from "../_responses.ts";
import { asksForWebSocket, type Match, type Routable, type Router } from "./_router.ts";
import type { HttpContext, HttpServerOptions, Middleware } from "./types.ts";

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
  readonly middleware: Middleware[];
  readonly bodyLimit: number;
  readonly onError: HttpServerOptions["onError"];
}

const UNROUTED: FiberOptions = { name: "request with no route" };

/** Its getters are lazy: each costs more than routing does, and few handlers use them. */
class Context implements HttpContext {
  readonly #exchange: Exchange;
  #url: URL | undefined;
  #remoteAddr: Deno.NetAddr | undefined;

  constructor(exchange: Exchange) {
    this.#exchange = exchange;
  }

  get url(): URL {
    return this.#url ??= new URL(this.#exchange.url);
  }

  get remoteAddr(): Deno.NetAddr {
    return this.#remoteAddr ??= this.#exchange.remoteAddr;
  }
}

/** One request, from its route through the middleware and the handler to its response. */
export class RequestPipeline {
  readonly context: HttpContext;
  readonly #match: Match<Route>;
  #limited: Request | undefined;
  #isOverLimit = false;
  #answer: Answer | undefined;
  /**
   * Set by a WebSocket or raw route. It is called if the middleware lets the route's 101 through.
   */
  switchProtocols: ((approved: Response) => Answer) | undefined;

  constructor(readonly server: ServerState, readonly exchange: Exchange) {
    this.context = new Context(exchange);
    this.#match = server.router.find(exchange.method.toUpperCase(), exchange.url, this);
  }

  get request(): Request {
    return this.#limited ?? this.exchange.request;
  }

  get name(): string | undefined {
    return this.#match.route?.name;
  }

  get isUpgrade(): boolean {
    return asksForWebSocket(this.request.headers.get("upgrade"));
  }

  /**
   * Runs the request as a fiber. With `inline`, a synchronous handler has answered when this
   * returns.
   */
  start(inline: boolean): Answer {
    const { lifecycle } = this.server;
    const match = this.#match;
    if (lifecycle.isClosing) return unavailable();
    // A URL that does not parse is refused before the middleware, where `context.url` would throw.
    if (match.route === undefined && !URL.canParse(this.exchange.url)) return statusResponse(400);
    const fiber = new ServerFiber(lifecycle, RequestPipeline.#run, [this], match.route ?? UNROUTED);
    fiber.isHead = this.exchange.method === "HEAD";
    lifecycle.requestBegan();
    if (inline) fiber.runNow();
    else fiber.start();
    return this.#answer ?? new Promise((resolve) => {
      // A fiber that is cancelled before it starts never runs, so it leaves no answer.
      fiber.ending.subscribe(() => resolve(this.#answer ?? this.#end(unavailable())));
    });
  }

  static #run(pipeline: RequestPipeline): Answer {
    try {
      pipeline.#limitBody();
      const result = pipeline.#runMiddleware(0);
      return pipeline.#answer = result instanceof Response
        ? pipeline.#succeed(result)
        : Promise.resolve(result).then((it) => pipeline.#succeed(it), (error) =>
          pipeline.#fail(error));
    } catch (error) {
      return pipeline.#answer = pipeline.#fail(error);
    }
  }

  #limitBody(): void {
    const { route } = this.#match;
    const limit = route?.bodyLimit ?? this.server.bodyLimit;
    const length = this.exchange.bodyLength;
    // A declared length within the limit needs no counting, and keeps the engine's own request.
    if (limit === Infinity || (length !== undefined && length <= limit)) return;
    this.#isOverLimit = length !== undefined;
    const { exchange } = this;
    if (exchange.method === "GET" || exchange.method === "HEAD") return;
    this.#limited = limitBody(exchange, limit, this.#isOverLimit, () => this.#isOverLimit = true);
  }

  #runMiddleware(index: number): Answer {
    const middleware = this.server.middleware[index];
    if (middleware === undefined) return this.#handle();
    return middleware(this.request, this.context, async () => {
      try {
        return this.#checkResponse(await this.#runMiddleware(index + 1));
      } catch (error) {
        if (this.#isOverLimit) return this.#tooLarge();
        throw error;
      }
    });
  }

  #handle(): Answer {
    const match = this.#match;
    if (match.route !== undefined) {
      return this.#isOverLimit ? this.#tooLarge() : match.route.answer(this, match.args);
    }
    if (match.status === 426) return statusResponse(426, { upgrade: "websocket" });
    return statusResponse(
      match.status,
      match.allow === undefined ? undefined : { allow: match.allow },
    );
  }

  /**
   * Checks what a handler or middleware returned. If it read a body that was over the limit, the
   * answer is 413 even though it caught the error.
   */
  #checkResponse(response: Response): Response {
    if (!(response instanceof Response)) {
      const action = `answer ${this.name ?? "a request"}`;
      const name = "the result of a handler or middleware";
      throw new TypeError(mismatch(action, name, "a Response", response));
    }
    if (!this.#isOverLimit || response.status === 413 || this.#limited?.bodyUsed !== true) {
      return response;
    }
    discard(response);
    return this.#tooLarge();
  }

  #tooLarge(): Response {
    const limit = this.#match.route?.bodyLimit ?? this.server.bodyLimit;
    return statusResponse(413, undefined, `the limit is ${limit} bytes`);
  }

  #succeed(result: Response): Answer {
    try {
      const response = this.#checkResponse(result);
      if (this.switchProtocols === undefined || response.status !== 101) return this.#end(response);
      return Promise.resolve(this.switchProtocols(response))
        .then((it) => this.#end(it), (error) => this.#fail(error));
    } catch (error) {
      return this.#fail(error);
    }
  }

  async #fail(error: unknown): Promise<Response> {
    const { onError, lifecycle: { service } } = this.server;
    const fiber = currentFiber()!;
    if (this.#isOverLimit) return this.#end(this.#tooLarge());
    if (isInterruptionOf(fiber, error)) return this.#end(unavailable());
    if (this.exchange.isClientFault(error)) return this.#end(statusResponse(400));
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

  #end(response: Response): Response {
    this.server.lifecycle.requestEnded();
    return response;
  }
}
