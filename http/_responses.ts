const REASONS = {
  400: "Bad Request",
  404: "Not Found",
  405: "Method Not Allowed",
  413: "Content Too Large",
  426: "Upgrade Required",
  429: "Too Many Requests",
  431: "Request Header Fields Too Large",
  500: "Internal Server Error",
  501: "Not Implemented",
  503: "Service Unavailable",
};

/** A plain-text error response of the server's own, such as "Not Found". */
export function statusResponse(
  status: keyof typeof REASONS,
  headers?: HeadersInit,
  why?: string,
): Response {
  const text = why === undefined ? REASONS[status] : `${REASONS[status]}: ${why}`;
  return new Response(text, { status, headers });
}

export const unavailable = (): Response => statusResponse(503, { connection: "close" });

/** Frees whatever stands behind a response that will not be sent. */
export function discard(response: Response): void {
  // `cancel()` rejects if somebody else is reading the body. Freeing it is then up to them.
  response.body?.cancel().catch(() => {});
}
