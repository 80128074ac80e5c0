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

  constructor(source: Source) {
    this.#source = source;
    this.method = source.exchange.method;
    this.url = source.url;
    this.route = source.pattern;
  }

  get headers(): Headers {
    return this.#source.exchange.request.headers;
  }

  get remoteAddr(): ObservedRequest["remoteAddr"] {
    return this.#source.remoteAddr;
  }

  get clientAddress(): string {
    return this.#source.context.clientAddress;
  }

  get isCall(): boolean {
    return this.#source.exchange instanceof LocalExchange;
  }

  get native(): object {
    const { exchange } = this.#source;
    return exchange.outgoing ?? exchange.request;
  }
}
