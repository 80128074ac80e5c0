import { checkLimit, mismatch } from "../../_internal/check.ts";
import { earlyRejection } from "../../service/_core/mod.ts";
import { withDefaultTimeout } from "../_default_timeout.ts";
import type { ServerSentEvent } from "../streaming/server_sent_event.ts";
import { checkRequest } from "./_checks.ts";
import { ParsedStream } from "./_parsed_stream.ts";
import { SseSource } from "./_sse_source.ts";
import type { IncomingStream } from "./incoming_stream.ts";
import type { HttpRequestOptions } from "./request_options.ts";

const ACTION = "connect to an event stream";
const DEFAULT_EVENT_LIMIT = 16 * 1024 * 1024;

/** Options for {@linkcode connectSse}. */
export interface ConnectSseOptions extends HttpRequestOptions {
  /** Whether to send the request again when the response ends or breaks. Default true. */
  reconnect?: boolean;
  /** The most bytes of data in one event; more throws SizeLimitError. Default 16 MiB. */
  eventLimit?: number;
  /** A silence this long, without even a heartbeat, counts as a lost connection. Default: none. */
  idleTimeout?: number;
}

/**
 * Opens a stream of server-sent events, with any method, body and headers. It rejects if the first
 * attempt fails. After that it reconnects with `Last-Event-ID` until it is closed, the server
 * answers 204, or the server answers with something else than 200 and events, which throws
 * ResponseError. A reconnection outlasts 502, 503 and 504, and heeds their Retry-After.
 *
 * `timeout` (default 30,000) bounds each attempt to connect, `deadline` the first, and neither a
 * quiet stream. `signal` holds for the whole stream.
 *
 * An interrupted call drops its connection. The server may have acted on the request.
 *
 * ```ts
 * import { connectSse } from "@weft/weft";
 *
 * await using server = Deno.serve({ hostname: "127.0.0.1", port: 0 }, () => {
 *   const headers = { "content-type": "text/event-stream" };
 *   return new Response("data: one\n\ndata: two\n\n", { headers });
 * });
 * const url = `http://127.0.0.1:${server.addr.port}/`;
 * await using events = await connectSse(url, { reconnect: false });
 * for await (const { data } of events) console.log(data); // one, two
 * ```
 */
export async function connectSse(
  url: string | URL,
  options: ConnectSseOptions = {},
): Promise<IncomingStream<ServerSentEvent>> {
  const rejection = earlyRejection(options);
  if (rejection !== undefined) return rejection;
  const { reconnect = true, eventLimit = DEFAULT_EVENT_LIMIT, idleTimeout = Infinity } = options;
  checkRequest(ACTION, url, options);
  checkLimit(ACTION, "eventLimit", eventLimit, 0);
  if (typeof reconnect !== "boolean") {
    throw new TypeError(mismatch(ACTION, "reconnect", "true or false", reconnect));
  }
  if (typeof idleTimeout !== "number" || !(idleTimeout > 0)) {
    throw new RangeError(mismatch(ACTION, "idleTimeout", "a number above 0", idleTimeout));
  }
  if (reconnect && Symbol.asyncIterator in Object(options.body)) {
    throw new TypeError(
      `Cannot ${ACTION}: a streamed body cannot be sent again; ` +
        "pass a string, bytes or a Blob, or set reconnect to false",
    );
  }
  const source = new SseSource(url, { ...options, reconnect, eventLimit, idleTimeout });
  await source.connect(withDefaultTimeout(options));
  return new ParsedStream(source, options.signal);
}
