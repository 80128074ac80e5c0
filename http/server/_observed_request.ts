import type { ObservedRequest } from "../../service/_core/mod.ts";
import type { ContextSource } from "./_context.ts";
import { LocalExchange } from "./_local_exchange.ts";
import type { RequestContext } from "./types.ts";

type Source = ContextSource & { readonly context: RequestContext };

/** A request as an observer sees it. One that only counts requests pays for none of the getters. */
export class RequestView implements ObservedRequest {
  readonly #source: Source;
  readonly method: string;
  readonly url: string;
  readonly route: string | undefined;
  readonly routeMethod: string | undefined;

  constructor(source: Source, routeMethod: string | undefined) {
    this.#source = source;
    this.method = source.exchange.method;
    this.url = source.url;
    this.route = source.pattern;
    this.routeMethod = routeMethod;
  }

  get headers(): Headers {
    return this.#request?.headers ?? new Headers();
  }

  get remoteAddr(): ObservedRequest["remoteAddr"] {
    return this.#source.remoteAddr;
  }

  get clientAddress(): string {
    return this.#request ? this.#source.context.clientAddress : this.remoteAddr.hostname;
  }

  get isCall(): boolean {
    return this.#source.exchange instanceof LocalExchange;
  }

  get native(): object | undefined {
    return this.#source.exchange.outgoing ?? this.#request;
  }

  /** Undefined if the client has sent a method or URL that no `Request` can have. */
  get #request(): Request | undefined {
    try {
      return this.#source.exchange.request;
    } catch {
      return undefined;
    }
  }
}
