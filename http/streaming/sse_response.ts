import { checkFunction, mismatch } from "../../_internal/check.ts";
import { failed, type WaitOptions } from "../../service/_core/mod.ts";
import { createStream } from "../server/_stream.ts";
import { formatEvent } from "./_format_event.ts";
import { Heartbeat } from "./_heartbeat.ts";
import type { ServerSentEvent } from "./server_sent_event.ts";

const ACTION = "create an SSE response";
const DEFAULT_HEARTBEAT = 15_000;
const DEFAULT_HEADERS = Object.entries({
  "content-type": "text/event-stream",
  "cache-control": "no-cache",
  // Without this, nginx holds events back until its buffer is full.
  "x-accel-buffering": "no",
});

/** Where the events of an {@linkcode sseResponse} go. */
export interface SseWriter {
  /**
   * Sends one event, and waits while the client is behind. An interrupted call sends nothing. A
   * line break in `event` or `id` is a TypeError. Without `data`, a client takes note of `id` and
   * `retry` and reports no event.
   */
  send(event: Partial<ServerSentEvent>, options?: WaitOptions): Promise<void>;
}

/**
 * A response of server-sent events. `produce` runs as a fiber, as in `streamResponse`: the stream
 * ends when it returns, and it is cancelled when the client leaves or the server stops.
 *
 * After `heartbeat` milliseconds without an event (default 15,000; 0 or Infinity for never) a
 * comment is sent, which keeps proxies from closing the connection and finds a client that is gone.
 *
 * ```ts
 * import { sleepFor, sseResponse } from "@weft/weft";
 *
 * const response = sseResponse(async (events) => {
 *   for (const percent of [50, 100]) {
 *     await sleepFor(1);
 *     await events.send({ event: "progress", data: `${percent}` });
 *   }
 * });
 * console.log(await response.text());
 * ```
 */
export function sseResponse(
  produce: (events: SseWriter) => unknown,
  init: ResponseInit & { heartbeat?: number } = {},
): Response {
  const { heartbeat: interval = DEFAULT_HEARTBEAT, status, statusText } = init;
  checkFunction(ACTION, "produce", produce);
  if (typeof interval !== "number" || !(interval >= 0)) {
    throw new RangeError(mismatch(ACTION, "heartbeat", "milliseconds, or 0 for none", interval));
  }
  const headers = new Headers(init.headers);
  for (const [name, value] of DEFAULT_HEADERS) if (!headers.has(name)) headers.set(name, value);

  return createStream(ACTION, async (out) => {
    const heartbeat = interval > 0 && interval < Infinity ? new Heartbeat(out, interval) : null;
    const events: SseWriter = {
      send(event, options) {
        try {
          const text = formatEvent(event);
          heartbeat?.postpone();
          return out.write(text, options);
        } catch (error) {
          return failed(error);
        }
      },
    };
    try {
      await produce(events);
    } finally {
      heartbeat?.[Symbol.dispose]();
    }
  }, { status, statusText, headers, onStop: "end" });
}
