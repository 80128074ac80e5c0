// What a handler may do with a request: how it copies it, how it reads it, and what it answers.
import { Buffer } from "node:buffer";
import { streamResponse } from "@weft/weft";
import { contentOf } from "./wire.ts";

export const COPIES = {
  none: (request) => request,
  clone: (request) => request.clone(),
  fromRequest: (request) => new Request(request),
  fromUrl: (request) => new Request("http://copy.test/", request),
};

export const READS = {
  bytes: async (request) => Buffer.from(await request.bytes()).toString("latin1"),
  stream: async ({ body }) => Buffer.concat(await Array.fromAsync(body ?? [])).toString("latin1"),
  none: () => "(not read)",
};

/** A copy reads a little ahead, so one that is not read leaves the body half read. */
export const leavesHalfRead = ({ body, copy, read }) =>
  body !== null && copy !== "none" && read === "none";

const bytesOf = (text) => new Uint8Array(Buffer.from(text, "latin1"));
const withLength = (length) => ({ headers: { "content-length": String(length) } });

/** A plain web stream of "first" and then, unless `end` throws, "second". */
function twoChunks(end = () => {}) {
  return ReadableStream.from(async function* () {
    yield bytesOf("first");
    await end();
    yield bytesOf("second");
  }());
}

/** Fails once the client has the first chunk, so that what it gets depends on no race. */
async function failLater(whenReceived) {
  await whenReceived("first");
  throw new Error("planned failure");
}

/** Each is given `whenReceived(text)`, which resolves once that much of its body has arrived. */
export const RESPONSES = {
  text: () => new Response("héllo"),
  emptyText: () => new Response(""),
  bytes: () => new Response(bytesOf(contentOf(300))),
  megabyte: () => new Response(bytesOf(contentOf(1024 * 1024))),
  json: () => Response.json({ a: 1 }, { status: 201 }),
  blob: () => new Response(new Blob(["blob"], { type: "text/x-blob" })),
  nullBody: () => new Response(null),
  nullBodyWithLength: () => new Response(null, withLength(5)),
  noContent: () => new Response(null, { status: 204 }),
  noContentWithLength: () => new Response(null, { status: 204, ...withLength(5) }),
  resetContent: () => new Response(null, { status: 205 }),
  notModified: () => new Response(null, { status: 304, headers: { etag: '"a"' } }),
  notModifiedWithLength: () => new Response(null, { status: 304, ...withLength(5) }),
  redirect: () => Response.redirect("http://localhost/elsewhere", 307),
  cookies: () =>
    new Response("cookies", {
      headers: [["set-cookie", "a=1"], ["x-list", "1"], ["set-cookie", "b=2"], ["x-list", "2"]],
    }),
  latin1Field: () => new Response("latin1", { headers: { "x-name": "caf\xe9" } }),
  statusText: () => new Response("custom", { status: 200, statusText: "Fine Thanks" }),
  unknownStatus: () => new Response("unknown", { status: 299 }),
  closing: () => new Response("bye", { headers: { connection: "close" } }),
  textWithShortLength: () => new Response("eleven char", withLength(5)),
  textWithLongLength: () => new Response("eleven char", withLength(20)),
  textSaidToBeChunked: () => new Response("text", { headers: { "transfer-encoding": "chunked" } }),
  stream: () => new Response(twoChunks()),
  emptyStream: () => new Response(ReadableStream.from([])),
  streamWithLength: () => new Response(twoChunks(), withLength(11)),
  streamWithShortLength: (when) => new Response(twoChunks(() => when("first")), withLength(8)),
  streamWithLongLength: (when) => new Response(twoChunks(() => when("first")), withLength(20)),
  failingStream: (when) => new Response(twoChunks(() => failLater(when))),
  producer: () => streamResponse((out) => out.write("produced")),
  failingProducer: (when) =>
    streamResponse(async (out) => {
      await out.write("first");
      await failLater(when);
    }),
  throws: () => {
    throw new Error("planned failure");
  },
  notAResponse: () => "text",
  networkError: () => Response.error(),
  usedBody: async () => {
    const response = new Response("used");
    await response.text();
    return response;
  },
};

/** Matches the responses that do not end as their head says. */
export const BROKEN_STREAM = /^(failing|streamWith(Short|Long)Length)/;

/** It is more than the kernel's buffers hold. */
const HUGE = new Uint8Array(8 * 1024 * 1024);

/** Responses that are still going out when the client has read their start, and hangs up. */
export const UNFINISHED_RESPONSES = {
  endlessStream: () =>
    new Response(new ReadableStream({ start: (it) => it.enqueue(bytesOf("first")) })),
  endlessProducer: () =>
    streamResponse(async (out) => {
      for (const chunk = new Uint8Array(16_384);;) await out.write(chunk);
    }),
  hugeBytes: () => new Response(HUGE),
};
