import type { WaitOptions } from "../../service/_core/mod.ts";
import type { HttpEngine } from "../engine/engine.ts";
import type { NetAddress } from "../net_address.ts";

/** "/name/<string>/<int>" gives [string, number]. `<path>` takes the rest of the path. */
export type RouteArgs<P> = P extends `${string}<${infer Tag}>${infer Rest}`
  ? [Tag extends "int" ? number : string, ...RouteArgs<Rest>]
  : P extends RegExp ? string[]
  : string extends P ? (string | number)[]
  : [];

/** What is known of a request besides the `Request`. Middleware and handler get the same object. */
export interface HttpContext {
  /** The request's URL; the query is in its `searchParams`. */
  readonly url: URL;
  /** The client's address. If you need it after the response has gone, read it before. */
  readonly remoteAddr: NetAddress;
}

/** What handlers and middleware get with a request. Each member costs nothing until it is used. */
export interface RequestContext extends HttpContext {
  /** The pattern of the route that matched, after its group's prefix. */
  readonly route: string | undefined;
  /** The client's IP address, also behind `trustedProxies`. */
  readonly clientAddress: string;
  /**
   * Aborts when the client leaves before the response is complete, or the response is cut short in
   * another way. It never aborts after a complete one. Throwing its reason is no failure.
   */
  readonly signal: AbortSignal;
  /**
   * Set on whichever response goes out: the handler's, an immutable one, a 404, or the answer to an
   * error. They replace its own headers, except that Set-Cookie and Vary add to them.
   */
  readonly responseHeaders: Headers;
  /**
   * Runs `fn` exactly once when the request is over, its streamed body or socket included, however
   * it ended. The last to be added runs first. Each is awaited, and cannot be interrupted.
   * `isComplete` is false if the client left, or the response failed or was cut short by a stop.
   */
  defer(fn: (outcome: { status: number; isComplete: boolean }) => unknown): void;
}

/** Runs around a request's handler. `next()` rejects with what the handler throws. */
export type Middleware = (
  request: Request,
  context: HttpContext,
  next: () => Promise<Response>,
) => Response | Promise<Response>;

/** Options for {@linkcode HttpServer}. */
export interface HttpServerOptions {
  /**
   * With false, the server opens no port, needs no permission and answers only through `fetch`.
   * That is for tests, and for `export default server` under `deno serve`. Default true.
   */
  listen?: boolean;
  /** Default "127.0.0.1". */
  hostname?: string;
  /** Default 8000; 0 picks a free one. */
  port?: number;
  /** Lets several threads or processes serve one port. Needs Linux and `--unstable-net`. */
  reusePort?: boolean;
  /** PEM certificate chain. With `key`, the server speaks HTTPS and WSS. */
  cert?: string;
  /** PEM private key of `cert`. */
  key?: string;
  /** Bytes of request line and headers. Default 1 MiB, or the default engine's maximum, 64 KiB. */
  requestHeaderLimit?: number;
  /**
   * Milliseconds in which a request's headers must arrive. Needs `socketEngine`; default 30,000.
   */
  requestHeaderTimeout?: number;
  /** Bytes of request body; may be Infinity. Default 1 MiB. */
  requestBodyLimit?: number;
  /**
   * Requests whose response has not begun; further ones get 503 with Retry-After. Default: no
   * limit.
   */
  maxRequests?: number;
  /**
   * Milliseconds for which a client may hold up an upload, which then gets 408, or a streamed
   * response, which then breaks off. Default: no limit.
   */
  stallTimeout?: number;
  /**
   * Open connections; further ones are closed at once. Needs `socketEngine`. Default: what the
   * limit on open files leaves room for.
   */
  maxConnections?: number;
  /** How long an idle connection is kept. Needs `socketEngine`; default 75,000. */
  keepAliveTimeout?: number;
  /** Addresses and CIDR ranges whose X-Forwarded-For is believed. Default: none. */
  trustedProxies?: string[];
  /** Default: `Deno.serve`. */
  engine?: HttpEngine;
  /**
   * Answers when a handler throws, unless it is an HttpError. Default: report to the service, and
   * 500 with no detail.
   */
  onError?: (error: unknown, request: Request) => Response | Promise<Response>;
}

/** Options for one route. */
export interface RouteOptions {
  /** Replaces the server's limit. */
  requestBodyLimit?: number;
}

/** Where a long-lived response goes. */
export interface ByteWriter {
  /**
   * Sends bytes, or text as UTF-8, and waits while the client is behind. An interrupted call sends
   * nothing. Once it has resolved, the bytes may be reused.
   */
  write(data: Uint8Array | string, options?: WaitOptions): Promise<void>;
}

/** A connection that a handler has taken over. */
export interface RawConnection extends ByteWriter {
  /** All that the client sends after the request's headers, as it is on the wire. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
}

/** The context of a handler that is given the connection instead of the request. */
export interface ConnectionContext extends HttpContext {
  /** The request that opened it. */
  request: Request;
}
