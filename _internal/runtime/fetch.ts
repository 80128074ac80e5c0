// What differs about `fetch`: trusting a certificate, credentials in a URL, and a few options.
import { deno, IS_BUN, RUNTIME } from "./host.ts";
import { withUsualAuthorities } from "./tls.ts";

/** `fetch`, which behaves on Node and Bun as it does on Deno. */
export function portableFetch(url: string, init: RequestInit): Promise<Response> {
  if (deno !== undefined) return fetch(url, init);
  const headers = new Headers(init.headers);
  const target = withoutCredentials(url, headers);
  // An abort does not cancel an upload's stream, but it does cancel the source of a pipe.
  const body = init.body instanceof ReadableStream
    ? init.body.pipeThrough(new TransformStream(), { signal: init.signal ?? undefined })
    : init.body;
  // Node takes a stream for a body only with `duplex`. Bun has a `timeout` of its own.
  return fetch(target, { duplex: "half", ...init, headers, body, timeout: false } as RequestInit);
}

/**
 * Moves a URL's credentials to the Authorization header, as Deno does. Node would refuse them, with
 * an error that shows them.
 */
export function withoutCredentials(given: string | URL, headers: Headers): URL {
  const url = new URL(given);
  if (url.username + url.password === "") return url;
  const byteOf = (_: string, hex: string) => String.fromCharCode(parseInt(hex, 16));
  const pair = `${url.username}:${url.password}`.replace(/%([\da-f]{2})/gi, byteOf);
  if (!headers.has("authorization")) headers.set("authorization", `Basic ${btoa(pair)}`);
  url.username = url.password = "";
  return url;
}

/** Options for `fetch` or `WebSocket`, with the connections that were opened under them. */
export interface FetchClient {
  readonly init: object;
  close(): void;
}

/** A client that trusts these certificates as well as the usual ones. */
export function fetchClient(caCerts: string[], options?: { http2: false }): FetchClient {
  if (deno !== undefined) {
    const client = deno.createHttpClient({ caCerts, ...options });
    return { init: { client }, close: () => client[Symbol.dispose]() };
  }
  const ca = withUsualAuthorities(caCerts);
  if (IS_BUN) return { init: { tls: { ca } }, close() {} };
  const dispatcher = new (agentClass())({ connect: { ca } });
  // Unlike `destroy`, this lets a request finish, and leaves alone a socket that it upgraded.
  return { init: { dispatcher }, close: () => void dispatcher.close().catch(() => {}) };
}

type AgentClass = new (options: object) => { close(): Promise<void> };

/**
 * Node's `fetch` takes certificates only in an `Agent` of undici, which Node does not export. But
 * its default dispatcher is one, and is kept under a symbol that every copy of undici shares.
 */
function agentClass(): AgentClass {
  // Node loads undici when one of its classes is first used.
  new Headers();
  const shared = globalThis as unknown as Record<symbol, object | undefined>;
  for (const version of [2, 1]) {
    const type = shared[Symbol.for(`undici.globalDispatcher.${version}`)]?.constructor;
    if (type?.name === "Agent") return type as AgentClass;
  }
  throw new Error(
    `Cannot use caCerts on ${RUNTIME}: the global dispatcher of fetch has been replaced; ` +
      "give the certificates to that dispatcher, or name them in NODE_EXTRA_CA_CERTS",
  );
}
