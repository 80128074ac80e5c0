// What the HTTP code needs to know of Bun's `Response`. Bun tells where a body is only when it
// describes the response, and asking for `response.body` would turn one in memory into a stream.
import type { StaticBody } from "./deno_response.ts";

declare const Bun: {
  inspect(value: unknown, options: { depth: number }): string;
  peek<T>(promise: Promise<T>): T;
};

/** A header's value is printed on one line, so none can imitate this. */
const IN_MEMORY = /\n {2}bodyUsed: false,\n {2}Blob \(/;

function isInMemory(response: Response): boolean {
  return IN_MEMORY.test(Bun.inspect(response, { depth: 0 }));
}

export function takeStaticBody(response: Response): StaticBody | undefined {
  if (!isInMemory(response)) return undefined;
  const fields = [...response.headers];
  // Bun gives text no Content-Type, and does not say whether a body was text or bytes. Without the
  // header, a browser could take a user's text for HTML.
  if (!response.headers.has("content-type")) {
    fields.push(["content-type", "text/plain;charset=UTF-8"]);
  }
  return { body: Bun.peek(response.bytes()), fields };
}

/** Bun has no way round the copy. */
export function responseOwning(
  bytes: Uint8Array<ArrayBuffer>,
  make: (body: BodyInit) => Response,
): Response {
  return make(bytes);
}

export function hasBody(response: Response): boolean {
  return isInMemory(response) || response.body !== null;
}

export function hasScriptedBody(response: Response): boolean {
  return !isInMemory(response) && response.body !== null;
}

export function streamedBodyOf(response: Response): ReadableStream<Uint8Array> | null {
  if (response.bodyUsed || isInMemory(response)) return null;
  return response.body?.locked ? null : response.body;
}

export function hasDecodedBody({ type, headers }: Response): boolean {
  const coding = headers.get("content-encoding") ?? "";
  return type === "basic" && /^((x-)?gzip|deflate|br|zstd)$/i.test(coding);
}
