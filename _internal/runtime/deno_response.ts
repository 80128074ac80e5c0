// What the HTTP code needs from the inside of Deno's `Response`.
import { type Fields, symbolOf } from "./symbols.ts";

/** A response that was made from text or bytes. */
export interface StaticBody {
  readonly body: string | Uint8Array;
  readonly fields: [string, string][];
}

interface InnerResponse {
  body?: {
    streamOrStatic?: { body?: unknown; consumed?: boolean };
    source?: unknown;
    length?: number | null;
  } | null;
  headerList: [string, string][];
  bodyDecoded?: boolean;
}

let innerKey: symbol | null | undefined;
let backingKey: symbol | undefined;

function innerOf(response: Response, key = innerKey): InnerResponse | undefined {
  if (key === undefined) key = innerKey = findInnerKey();
  // Reading the headers makes Deno fill in the inner response, which it builds lazily.
  if (key === null || !response.headers) return undefined;
  return (response as unknown as Fields)[key] as InnerResponse | undefined;
}

function staticBodyOf(inner: InnerResponse | undefined): string | Uint8Array | undefined {
  const body = inner?.body?.streamOrStatic?.body;
  return typeof body === "string" || body instanceof Uint8Array ? body : undefined;
}

/**
 * Consumes and returns the body of a response if it is text or bytes in memory. The only public way
 * to get it is to read a stream, which costs half of what `node:http` spends on a whole request.
 */
export function takeStaticBody(response: Response, key?: symbol): StaticBody | undefined {
  const inner = response.bodyUsed ? undefined : innerOf(response, key);
  const body = staticBodyOf(inner);
  if (body === undefined) return undefined;
  inner!.body!.streamOrStatic!.consumed = true;
  return { body, fields: inner!.headerList };
}

/**
 * Has `make` build a response whose body is these bytes, without the copy that the constructor
 * takes. They must fill their buffer, and the caller must not use them again.
 */
export function responseOwning(
  bytes: Uint8Array<ArrayBuffer>,
  make: (body: BodyInit) => Response,
): Response {
  if (innerKey === undefined) innerKey = findInnerKey();
  if (innerKey === null) return make(bytes);
  // Of any body but a stream, Deno keeps a second record, which `Deno.serve` would send.
  const response = make(new ReadableStream());
  const body = innerOf(response)!.body!;
  body.streamOrStatic = { body: bytes, consumed: false };
  body.source = bytes;
  body.length = bytes.length;
  return response;
}

/** Whether `response.body` is not null. Asking it would turn a body in memory into a stream. */
export function hasBody(response: Response): boolean {
  return staticBodyOf(innerOf(response)) !== undefined || response.body !== null;
}

/**
 * Whether a response's body is a stream that scripts feed, and not a file, a socket or bytes in
 * memory. It is quick, and leaves the response on Deno's fast path.
 */
export function hasScriptedBody(response: Response): boolean {
  if (innerKey === undefined) innerKey = findInnerKey();
  if (innerKey === null) return response.body !== null;
  const inner = (response as unknown as Fields)[innerKey] as InnerResponse | undefined;
  const stream = inner?.body?.streamOrStatic;
  if (!(stream instanceof ReadableStream)) return false;
  backingKey ??= symbolOf(stream, "[[resourceBacking]]");
  return !(backingKey && (stream as unknown as Fields)[backingKey]);
}

/** A response's body if it comes over time and can be read, and null if it is in memory. */
export function streamedBodyOf(response: Response): ReadableStream<Uint8Array> | null {
  if (response.bodyUsed || staticBodyOf(innerOf(response)) !== undefined) return null;
  return response.body?.locked ? null : response.body;
}

/**
 * Whether `fetch` has decoded this response's body. It does not if the request had `Range` or
 * `Accept-Encoding: identity`, and the response's public fields do not tell.
 */
export function hasDecodedBody(response: Response): boolean {
  return innerOf(response)?.bodyDecoded ??
    (response.type === "basic" && /^(gzip|br)$/i.test(response.headers.get("content-encoding")!));
}

/** Finds the symbol of the inner response. Null unless it agrees with the public API on samples. */
function findInnerKey(): symbol | null {
  const edited = new Response("1", { headers: { a: "b" } });
  edited.headers.delete("a");
  edited.headers.set("c", "d");
  const typed = new Response("1", { headers: { "content-type": "text/plain" } });
  const key = symbolOf(edited, "response");
  const agrees = (sample: Response) => {
    const whole = takeStaticBody(sample, key);
    return whole?.body === "1" && sample.bodyUsed &&
      `${[...new Headers(whole.fields)]}` === `${[...sample.headers]}`;
  };
  return key && [new Response("1"), Response.json(1), typed, edited].every(agrees) ? key : null;
}
