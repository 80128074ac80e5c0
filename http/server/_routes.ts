import { checkFunction } from "../../_internal/check.ts";
import { markThreadBound } from "../../_internal/thread_marks.ts";
import type { Driver } from "../engine/_driver.ts";
import { needsSocketEngine } from "../engine/engine.ts";
import { socketSettings } from "../websocket/_options.ts";
import type { WebSocketOptions } from "../websocket/types.ts";
import { type Args, checkPrefix, Pattern } from "./_pattern.ts";
import type { RequestMiddleware, Route, ServerState } from "./_pipeline.ts";
import { checkBodyLimit, checkMethod } from "./_settings.ts";
import { answerRaw, answerWebSocket } from "./_upgrade.ts";
import type { RequestContext, RouteOptions } from "./types.ts";

const ADD = "add a route";

/** `HttpServer` gives each handler the types that its pattern and its kind of route imply. */
type Handler<Result> = (subject: never, args: never, context: never) => Result;

/** What a group needs from its server. */
export interface RoutesOwner {
  readonly state: ServerState;
  readonly driver: Driver;
  rawRouteAdded(): void;
}

/**
 * Adds routes and middleware: those of a server itself, or of one of its groups. The methods are
 * documented on `HttpServer`.
 */
export class Routes {
  readonly #owner: RoutesOwner;
  readonly #prefix: string;
  /** The middleware of each group that this one is in, and last its own. A server has none. */
  readonly #groups: RequestMiddleware[][];

  static {
    markThreadBound(this, "add its routes on the thread that made its server");
  }

  constructor(owner: RoutesOwner, prefix = "", groups: RequestMiddleware[][] = []) {
    this.#owner = owner;
    this.#prefix = prefix;
    this.#groups = groups;
  }

  onHttpRequest(
    pattern: string | RegExp,
    method: string,
    handler: Handler<Response | Promise<Response>>,
    options?: RouteOptions,
  ): this {
    const limit = options?.requestBodyLimit ?? this.#owner.state.bodyLimit;
    return this.#add("http", pattern, method, handler, limit, (pipeline, args) => {
      return handler(pipeline.request as never, args as never, pipeline.context as never);
    });
  }

  onWebSocket(
    pattern: string | RegExp,
    handler: Handler<unknown>,
    options?: WebSocketOptions,
  ): this {
    const settings = socketSettings(ADD, options);
    this.#owner.driver.checkMessageLimit?.(ADD, settings.messageLimit);
    return this.#add("websocket", pattern, "GET", handler, Infinity, (pipeline, args) => {
      return answerWebSocket(pipeline, settings, withArgs(handler, args));
    });
  }

  onRawRequest(pattern: string | RegExp, method: string, handler: Handler<unknown>): this {
    if (!this.#owner.driver.canHijack) {
      throw needsSocketEngine("add a raw route", "Deno.serve does not give up its connections");
    }
    this.#add("raw", pattern, method, handler, Infinity, (pipeline, args) => {
      return answerRaw(pipeline, withArgs(handler, args));
    });
    this.#owner.rawRouteAdded();
    return this;
  }

  mount(
    prefix: string,
    handler: (request: Request, context: RequestContext) => Response | Promise<Response>,
  ): this {
    const action = "mount a handler";
    const pattern = `${checkPrefix(action, prefix)}/<path>`;
    checkFunction(action, "handler", handler);
    return this.onHttpRequest(pattern, "*", (request, _args, context) => handler(request, context));
  }

  group(prefix: string): Routes {
    const whole = this.#prefix + checkPrefix("add a group", prefix);
    return new Routes(this.#owner, whole, [...this.#groups, []]);
  }

  use(middleware: RequestMiddleware): this {
    checkFunction("add middleware", "middleware", middleware);
    (this.#groups.at(-1) ?? this.#owner.state.middleware).push(middleware);
    return this;
  }

  #add(
    kind: Route["kind"],
    source: string | RegExp,
    method: string,
    handler: unknown,
    bodyLimit: number,
    answer: Route["answer"],
  ): this {
    const pattern = new Pattern(ADD, source, this.#prefix);
    method = checkMethod(ADD, method);
    checkFunction(ADD, "handler", handler);
    checkBodyLimit(ADD, bodyLimit);
    const name = `${kind === "websocket" ? "WebSocket" : method} ${pattern.source}`;
    const groups = this.#groups;
    const { router, lifecycle } = this.#owner.state;
    // A request's fiber is started by the engine, so it is shown as started here.
    const origin = lifecycle.service.diagnostics?.here();
    const route = { kind, pattern, method, name, bodyLimit, groups, answer, origin };
    router.add(route);
    return this;
  }
}

function withArgs(
  handler: Handler<unknown>,
  args: Args,
): (it: unknown, context: unknown) => unknown {
  return (it, context) => handler(it as never, args as never, context as never);
}
