import { Buffer } from "node:buffer";
import type { ServerResponse } from "node:http";
import { takeStaticBody } from "../../../_internal/runtime/deno_internals.ts";
import { declaredLength, linger, pump } from "./_streams.ts";

/**
 * Headers that are left out, because the engine frames the body and manages the connection itself.
 */
const FRAMING = /^(transfer-encoding|keep-alive)$/i;
const FRAMING_AND_LENGTH = /^(transfer-encoding|keep-alive|content-length)$/i;
/** `fetch` decodes these encodings, but leaves the headers that describe the encoded body. */
const DECODED = /^(gzip|br)$/;
const FRAMING_AND_ENCODING = /^(transfer-encoding|keep-alive|content-length|content-encoding)$/;
const NOT_ASCII = /[\x80-\xff]/;

/**
 * Sets the status and headers. `writeHead` would stop `node:http` sending text in a single write.
 */
function setHead(
  outgoing: ServerResponse,
  { status, statusText }: Response,
  fields: Iterable<[string, string]>,
  leftOut: RegExp,
  length?: number,
): void {
  outgoing.statusCode = status;
  outgoing.statusMessage = statusText;
  if (length !== undefined) outgoing.setHeader("content-length", length);
  for (const [name, value] of fields) if (!leftOut.test(name)) outgoing.appendHeader(name, value);
}

/** Sends a response, synchronously if its body is in memory. Throws or rejects if it is broken. */
export function respond(response: Response, outgoing: ServerResponse): Promise<void> | undefined {
  const { status } = response;
  if (status < 200) throw new TypeError(`Cannot send a response with status ${status}`);
  const staticBody = takeStaticBody(response);
  if (staticBody !== undefined) {
    const { body, fields } = staticBody;
    setHead(outgoing, response, fields, FRAMING_AND_LENGTH, Buffer.byteLength(body));
    // With a text body, `node:http` would encode the headers as UTF-8 too, instead of Latin-1.
    const isAtRisk = typeof body === "string" && fields.some((field) => NOT_ASCII.test(field[1]));
    return void end(outgoing, isAtRisk ? Buffer.from(body) : body);
  }
  if (response.bodyUsed) throw new TypeError("Cannot send a response whose body was consumed");
  if (response.body !== null) return stream(response, response.body.getReader(), outgoing);
  const isEmpty = status !== 204 && status !== 304 && outgoing.req.method !== "HEAD";
  if (isEmpty) setHead(outgoing, response, response.headers, FRAMING_AND_LENGTH, 0);
  else setHead(outgoing, response, response.headers, FRAMING);
  end(outgoing);
}

async function stream(
  response: Response,
  reader: ReadableStreamDefaultReader<Uint8Array>,
  outgoing: ServerResponse,
): Promise<void> {
  const { headers, type } = response;
  const isDecoded = type === "basic" && DECODED.test(headers.get("content-encoding") ?? "");
  try {
    setHead(outgoing, response, headers, isDecoded ? FRAMING_AND_ENCODING : FRAMING);
    // A body that is not as long as it was said to be would corrupt the next response.
    outgoing.strictContentLength = true;
    if (outgoing.req.method !== "HEAD") {
      // Unlike `flushHeaders`, this sends each character of a header as one byte.
      outgoing.write("", "latin1");
      await pump(reader, outgoing, outgoing.req.socket);
    }
    if (!outgoing.req.socket.destroyed) end(outgoing);
  } finally {
    reader.cancel().catch(() => {});
  }
}

function end(outgoing: ServerResponse, body?: string | Uint8Array): void {
  const { req: incoming } = outgoing;
  outgoing.end(body);
  if (!incoming.complete && declaredLength(incoming) !== 0) linger(incoming, incoming.socket);
}
