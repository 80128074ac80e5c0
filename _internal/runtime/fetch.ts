// What differs about `fetch`: trusting a certificate, credentials in a URL, and a few options.
import { deno, IS_BUN } from "./host.ts";
import { withUsualAuthorities } from "./tls.ts";
import { createAgent, type Dispatcher, intercepting, UNTIMED } from "./undici.ts";

/** Whether a fetched body goes straight into a reader's own buffer. Elsewhere it is copied there. */
export const REFILLS_BUFFERS = deno !== undefined;

/** `fetch`, which behaves alike on Deno, Node and Bun. */
export function portableFetch(url: string, init: RequestInit): Promise<Response> {
  if (deno !== undefined && !url.includes("@")) return fetch(url, init);
  const headers = new Headers(init.headers);
  const target = withoutCredentials(url, headers);
  if (deno !== undefined) return fetch(target, { ...init, headers });
  // An abort does not cancel an upload's stream, but it does cancel the source of a pipe.
  const body = init.body instanceof ReadableStream
    ? init.body.pipeThrough(new TransformStream(), { signal: init.signal ?? undefined })
    : init.body;
  // Each gives up after five minutes of silence, unless told not to. The limits are the caller's.
  const { dispatcher } = init as { dispatcher?: Dispatcher };
  const untimed = IS_BUN ? { timeout: false } : {
    dispatcher: dispatcher ?? intercepting(() => UNTIMED),
  };
  // Node takes a stream for a body only with `duplex`.
  const whole = { duplex: "half", ...init, headers, body, ...untimed };
  return fetch(target, whole);
}

/**
 * Moves a URL's credentials to the Authorization header, unless the caller has set one. Deno would
 * then send both. Node would refuse them, with an error that shows them.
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
  const dispatcher = createAgent(ca);
  // Unlike `destroy`, this lets a request finish, and leaves alone a socket that it upgraded.
  return { init: { dispatcher }, close: () => void dispatcher.close().catch(() => {}) };
}
