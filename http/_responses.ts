import { nextTurn } from "../service/_core/mod.ts";
import { reasonOf } from "./_reasons.ts";

/** A plain-text error response of the server's own, such as "Not Found". */
export function statusResponse(
  status: number,
  headers?: HeadersInit,
  why?: string,
): Response {
  const text = why === undefined ? reasonOf(status) : `${reasonOf(status)}: ${why}`;
  return new Response(text, { status, headers });
}

/** The answer of a server that is closing. */
export function unavailable(): Response {
  return statusResponse(503, { "connection": "close", "retry-after": "1" });
}

/** Throws if a response cannot go out as the answer to a request that stays on HTTP. */
export function checkSendable({ status, bodyUsed }: Response): void {
  if (status < 200) throw new TypeError(`Cannot send a response with status ${status}`);
  if (bodyUsed) throw new TypeError("Cannot send a response whose body was consumed");
}

/** Frees whatever stands behind a response that will not be sent. */
export function discard(response: Response): void {
  // `cancel()` rejects if somebody else is reading the body. Freeing it is then up to them.
  response.body?.cancel().catch(() => {});
}

/**
 * Frees a body whose client left before it began. The body is first read for a moment, because that
 * starts a stream's producer, which may have been handed something to clean up.
 */
export async function abandon(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<void> {
  reader.read().catch(() => {});
  await nextTurn();
  await reader.cancel().catch(() => {});
}
