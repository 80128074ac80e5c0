import { Buffer } from "node:buffer";
import type { ServerResponse } from "node:http";
import { lookAhead, type StaticBody, takeStaticBody } from "../../../_internal/runtime/response.ts";
import { checkSendable } from "../../_responses.ts";
import { MAX_CHUNK } from "../../_watched_body.ts";
import type { NodeExchange } from "./_exchange.ts";
import { pump } from "./_streams.ts";

/**
 * Headers that are left out, because the engine frames the body and manages the connection itself.
 */
const FRAMING = /^(transfer-encoding|keep-alive)$/i;
const FRAMING_AND_LENGTH = /^(transfer-encoding|keep-alive|content-length)$/i;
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

/**
 * Sends a response, synchronously if its body is in memory. Throws or rejects if it is broken. With
 * `inChunks`, a large body from memory goes out piece by piece, so that its progress can be seen.
 */
export function respond(
  response: Response,
  exchange: NodeExchange,
  outgoing: ServerResponse,
  inChunks: boolean,
): Promise<void> | undefined {
  checkSendable(response);
  const staticBody = takeStaticBody(response);
  if (staticBody !== undefined) {
    return sendWhole(response, staticBody, exchange, outgoing, inChunks);
  }
  const ahead = response.body && lookAhead?.(response.body);
  if (!ahead) return sendStreamed(response, response.body, exchange, outgoing);
  return ahead.whole.then((body) =>
    body === undefined
      ? sendStreamed(response, ahead.resume(), exchange, outgoing)
      : sendWhole(response, { body, fields: [...response.headers] }, exchange, outgoing, inChunks)
  );
}

function sendWhole(
  response: Response,
  { body, fields }: StaticBody,
  exchange: NodeExchange,
  outgoing: ServerResponse,
  inChunks: boolean,
): Promise<void> | undefined {
  const length = Buffer.byteLength(body);
  const keepsLength = exchange.method === "HEAD" && response.headers.has("content-length");
  if (keepsLength) setHead(outgoing, response, fields, FRAMING);
  else setHead(outgoing, response, fields, FRAMING_AND_LENGTH, length);
  if (inChunks && length > MAX_CHUNK) {
    const bytes = typeof body === "string" ? Buffer.from(body) : body;
    return stream(ReadableStream.from([bytes]), exchange, outgoing);
  }
  // With a text body, `node:http` would encode the headers as UTF-8 too, instead of Latin-1.
  const isAtRisk = typeof body === "string" && fields.some((field) => NOT_ASCII.test(field[1]));
  outgoing.end(isAtRisk ? Buffer.from(body) : body);
  exchange.answered();
}

function sendStreamed(
  response: Response,
  body: ReadableStream<Uint8Array> | null,
  exchange: NodeExchange,
  outgoing: ServerResponse,
): Promise<void> | undefined {
  const { status, headers } = response;
  const isEmpty = body === null && status !== 204 && status !== 304 && exchange.method !== "HEAD";
  try {
    if (isEmpty) setHead(outgoing, response, headers, FRAMING_AND_LENGTH, 0);
    else setHead(outgoing, response, headers, status === 204 ? FRAMING_AND_LENGTH : FRAMING);
  } catch (error) {
    body?.cancel().catch(() => {});
    throw error;
  }
  if (body !== null) return stream(body, exchange, outgoing);
  outgoing.end();
  exchange.answered();
}

async function stream(
  body: ReadableStream<Uint8Array>,
  exchange: NodeExchange,
  outgoing: ServerResponse,
): Promise<void> {
  const { socket } = exchange.connection;
  const reader = body.getReader();
  const end = () => {
    if (socket.destroyed || outgoing.writableEnded) return;
    outgoing.end();
    exchange.answered();
  };
  try {
    // A body that is not as long as it was said to be would corrupt the next response.
    outgoing.strictContentLength = true;
    if (exchange.method !== "HEAD") {
      // Unlike `flushHeaders`, this sends each character of a header as one byte.
      outgoing.write("", "latin1");
      // The client need not wait beyond the declared length, although the stream may go on working.
      let missing = Number(outgoing.getHeader("content-length") ?? Infinity);
      await pump(reader, outgoing, socket, (size) => (missing -= size) === 0 && end());
    }
    end();
  } finally {
    reader.cancel().catch(() => {});
  }
}
