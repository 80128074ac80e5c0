import type { ServerResponse } from "node:http";
import { linger, pump } from "./_streams.ts";

/** The server frames the body and manages the connection, whatever a proxied response says. */
const NOT_COPIED = new Set(["transfer-encoding", "keep-alive"]);
/** A body that is all there gives its end within this many microtasks. */
const PATIENCE = 8;
const EMPTY = new Uint8Array(0);

/** The result of a read if the stream has it ready, without a turn of the event loop. */
async function ifReady<T>(read: Promise<T>): Promise<T | undefined> {
  let result: T | undefined;
  read.then((value) => result = value, () => {});
  for (let i = 0; i < PATIENCE && result === undefined; i++) await undefined;
  return result;
}

/** Sends a response. It rejects with the error of a body that fails, or of a bad response. */
export async function respond(response: Response, outgoing: ServerResponse): Promise<void> {
  const { req: incoming } = outgoing;
  const { socket } = incoming;
  const { status, statusText } = response;
  if (status < 200) throw new TypeError(`Cannot send a response with status ${status}`);
  const reader = response.body?.getReader();
  const isHead = incoming.method === "HEAD";

  // A body in one piece goes out with its length, in the same write as the headers.
  let next = reader?.read();
  const first = next && await ifReady(next);
  if (first?.done === false) next = reader!.read();
  const isWhole = next === undefined ||
    (first !== undefined && (await ifReady(next))?.done === true);
  const whole = first?.value ?? EMPTY;

  const fields: string[] = [];
  const isCounted = isWhole && status !== 204 && status !== 304 && (whole.length > 0 || !isHead);
  for (const [name, value] of response.headers) {
    if (NOT_COPIED.has(name) || (isCounted && name === "content-length")) continue;
    fields.push(name, value);
  }
  if (isCounted) fields.push("content-length", `${whole.byteLength}`);

  try {
    outgoing.writeHead(status, statusText || undefined, fields);
    if (!isWhole && !isHead) {
      if (first === undefined) outgoing.flushHeaders();
      else outgoing.write(first.value);
      await pump(reader!, next!, outgoing, socket);
    }
    outgoing.end(isWhole ? whole : undefined);
  } finally {
    if (!isWhole) reader!.cancel().catch(() => {});
  }
  // With the end of a small request in the same packet, the parser gets there after this.
  if (!incoming.complete) setImmediate(() => incoming.complete || linger(incoming, socket));
}
