// Known differences in when a connection is closed, and in what becomes of pipelined requests.
import { BROKEN_STREAM, leavesHalfRead } from "../behaviours.ts";
import { BODY_LIMIT, exchangeOf } from "../wire.ts";
import { hasBody, isAboutClosing, POST } from "./terms.ts";

const STREAM = /stream|producer|blob/i;
const KEEP_ALIVE = "Connection: keep-alive";
const LARGE_POST = { ...POST, body: { framing: "length", size: BODY_LIMIT } };

/**
 * Whether a reset may have cut this response or an earlier one. It takes input that the server did
 * not read, and a response that is too large to have left at once or has no end of its own.
 */
const mayBeCutByReset = ({ requests, index }, on, onOther) =>
  requests.slice(0, index + 1).some((request, at) =>
    (request.response === "megabyte" ||
      on("got.length", at) === null && request.version === "1.0") &&
    (hasBody(request) || at < requests.length - 1) &&
    on("got.ending", at) === "broken" && onOther("got.ending", at) === "complete"
  );

export const CONNECTION_DIFFERENCES = [
  {
    name: "the socket engine closes after a CONNECT or a handshake that it refuses",
    excuses: ({ field, request, onSocket }) =>
      isAboutClosing(field) && onSocket("got.saysClose") &&
      (request.method === "CONNECT" ||
        (request.upgrade !== null && onSocket("seen.route") === "/socket")),
    example: exchangeOf({ target: "/socket", upgrade: "websocketOfOldVersion" }),
    pins: { "0.got.status": [426, 426], "afterwards": ["reused", "closed"] },
  },
  {
    name: "Deno closes the connection after a body that had not all been read",
    excuses: ({ field, requests, index, onDeno }) =>
      requests.some((request, at) =>
        hasBody(request) && onDeno("got.saysClose", at) &&
        (at < index ? onDeno("seen.calls") === undefined : isAboutClosing(field) && at === index)
      ),
    example: exchangeOf({ ...POST, target: "/missing" }, { delivery: "later" }),
    pins: { "0.got.saysClose": [true, false], "0.got.status": [404, 404] },
  },
  {
    name: "while a body is half read, Deno neither closes the connection nor sees it close",
    excuses: (it) =>
      leavesHalfRead(it.request) &&
      ((it.field === "afterwards" && it.deno === "left open") ||
        (it.field === "isOver" && it.deno === false)),
    example: exchangeOf({
      ...POST,
      body: { framing: "chunked", size: 5 },
      copy: "clone",
      read: "none",
      response: "failingStream",
    }, { delivery: "later" }),
    pins: { afterwards: ["left open", "closed"] },
  },
  {
    name: "Deno leaves it to the client to close after a response with Connection: close",
    excuses: ({ field, request, deno, socket }) =>
      field === "afterwards" && request.response === "closing" && deno === "reused" &&
      socket === "closed",
    example: exchangeOf({ response: "closing" }),
    pins: { afterwards: ["reused", "closed"] },
  },
  {
    name: "pipelined handlers run in turn, or together",
    // It shows when an earlier response ends the connection: the later handlers have run, or not.
    excuses: ({ requests, index, onDeno, onSocket }) =>
      requests.slice(0, index).some(({ response }, at) =>
        (response === "closing" && onSocket("got.body", at) !== undefined) ||
        (BROKEN_STREAM.test(response) && onSocket("got.ending", at) === "broken")
      ) && onSocket("got.status") === undefined && (onDeno("seen.calls") ?? 1) === 1,
    example: exchangeOf({}, { earlier: [{ response: "failingStream" }] }),
    pins: { "1.seen.calls": [undefined, 1], "1.got.status": [undefined, undefined] },
  },
  {
    name: "node:http loses a request that is in the same packet as a declined Upgrade",
    excuses: ({ requests, index, onSocket }) =>
      Boolean(requests[index - 1]?.upgrade) && onSocket("seen.calls") === undefined,
    example: exchangeOf({}, { earlier: [{ upgrade: "h2c" }] }),
    pins: { "1.got.status": [200, undefined], "afterwards": ["reused", "ignored"] },
  },
  {
    name: "Deno closes an HTTP/1.0 connection after a stream, despite keep-alive",
    excuses: ({ field, request, deno, socket }) =>
      field === "afterwards" && deno === "closed" && socket === "reused" &&
      request.version === "1.0" && STREAM.test(request.response),
    example: exchangeOf({ version: "1.0", fields: [KEEP_ALIVE], response: "streamWithLength" }),
    pins: { afterwards: ["closed", "reused"] },
  },
  {
    name: "node:http closes an HTTP/1.0 connection after a response with no Content-Length",
    excuses: ({ field, request, onSocket }) =>
      isAboutClosing(field) && request.version === "1.0" && onSocket("got.saysClose") &&
      onSocket("got.length") === null,
    example: exchangeOf({ version: "1.0", fields: [KEEP_ALIVE], response: "noContent" }),
    pins: { afterwards: ["reused", "closed"] },
  },
  {
    name: "in HTTP/1.0, node:http lets keep-alive win over close",
    excuses: ({ field, request: { version, fields, upgrade }, onDeno }) =>
      isAboutClosing(field) && onDeno("got.saysClose") && version === "1.0" &&
      (fields.includes(KEEP_ALIVE) || upgrade === "websocketInLists") &&
      fields.includes("Connection: close"),
    example: exchangeOf({ version: "1.0", fields: [KEEP_ALIVE, "Connection: close"] }),
    pins: { afterwards: ["closed", "reused"] },
  },
  {
    name: "Deno resets a connection that it closes with input unread, which can cut a response",
    // It is cut only if some of it is still in the kernel's send buffer, which is a race.
    attempts: 50,
    excuses: (it) => mayBeCutByReset(it, it.onDeno, it.onSocket),
    example: exchangeOf({ ...LARGE_POST, upgrade: "h2c" }, { earlier: [{ response: "megabyte" }] }),
    pins: { "0.got.ending": ["broken", "complete"] },
  },
];
