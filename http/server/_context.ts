import type { Exchange } from "../engine/_driver.ts";
import type { NetAddress } from "../net_address.ts";
import type { RequestLifetime } from "./_lifetime.ts";
import type { TrustedProxies } from "./_trusted_proxies.ts";
import type { RequestContext } from "./types.ts";

/** What a context reads from its request's pipeline. */
export interface ContextSource {
  readonly server: { readonly proxies: TrustedProxies };
  readonly exchange: Exchange;
  readonly url: string;
  readonly pattern: string | undefined;
  readonly remoteAddr: NetAddress;
  readonly lifetime: RequestLifetime;
  responseHeaders: Headers | undefined;
}

/** Its getters are lazy: each costs more than routing does, and few handlers use them. */
export class Context implements RequestContext {
  readonly #source: ContextSource;
  #url: URL | undefined;
  #clientAddress: string | undefined;

  constructor(source: ContextSource) {
    this.#source = source;
  }

  get url(): URL {
    return this.#url ??= new URL(this.#source.url);
  }

  get remoteAddr(): NetAddress {
    return this.#source.remoteAddr;
  }

  get route(): string | undefined {
    return this.#source.pattern;
  }

  get clientAddress(): string {
    const { server, exchange } = this.#source;
    return this.#clientAddress ??= server.proxies.clientOf(
      this.remoteAddr.hostname,
      exchange.request,
    );
  }

  get signal(): AbortSignal {
    return this.#source.lifetime.signal;
  }

  get responseHeaders(): Headers {
    return this.#source.responseHeaders ??= new Headers();
  }

  /** It is a getter so that it still works when a handler has taken it out of the context. */
  get defer(): RequestContext["defer"] {
    return (fn) => this.#source.lifetime.defer(fn);
  }
}

// Released programs put values of their own on the context, and may have chosen one of these names.
// Assigning to a getter would throw, so each gets a setter that hides it.
for (const name of ["route", "clientAddress", "signal", "responseHeaders", "defer"]) {
  Object.defineProperty(Context.prototype, name, {
    set(value: unknown) {
      const plain = { value, writable: true, enumerable: true, configurable: true };
      Object.defineProperty(this, name, plain);
    },
  });
}
