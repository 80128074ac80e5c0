import type { WaitOptions } from "../../service/_core/mod.ts";
import type { HttpEngine } from "../engine/engine.ts";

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
  readonly remoteAddr: Deno.NetAddr;
}

/** Runs around a request's handler. `next()` rejects with what the handler throws. */
export type Middleware = (
  request: Request,
  context: HttpContext,
  next: () => Promise<Response>,
) => Response | Promise<Response>;

/** Options for {@linkcode HttpServer}. */
export interface HttpServerOptions {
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
  /** Default: `Deno.serve`. */
  engine?: HttpEngine;
  /** Answers when a handler throws. Default: report to the service, and 500 with no detail. */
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
