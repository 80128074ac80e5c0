import { createStream } from "./_stream.ts";
import type { ByteWriter } from "./types.ts";

/**
 * A response whose body `produce` writes over time. It runs as a fiber from when the body is first
 * read, and so never for a HEAD request or a response that is dropped. It is cancelled when the
 * client leaves, or as `onStop` says when the server closes. If it throws, the service is told.
 * A body that it has not finished breaks off, so that the client can tell.
 *
 * With `onStop: "finish"` it gets the time that a request in flight gets, and then breaks off. With
 * "break" it breaks off at once, and with "end" it ends cleanly at once, which suits a feed. The
 * default is "finish" with a Content-Length, "end" for the types multipart/x-mixed-replace and
 * text/event-stream, and otherwise "break".
 *
 * ```ts
 * import { sleepFor, streamResponse } from "@weft/weft";
 *
 * const response = streamResponse(async (out) => {
 *   for (let n = 3; n > 0; n--) {
 *     await out.write(`${n}\n`);
 *     await sleepFor(1);
 *   }
 * }, { headers: { "content-type": "text/plain" } });
 * console.log(await response.text());
 * ```
 */
export function streamResponse(
  produce: (out: ByteWriter) => unknown,
  init?: ResponseInit & { onStop?: "finish" | "break" | "end" },
): Response {
  return createStream("create a stream response", produce, init);
}
