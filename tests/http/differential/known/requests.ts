// Known differences in which requests the engines accept, and in what the handler is given.
import { leavesHalfRead } from "../behaviours.ts";
import { exchangeOf, SMALL_LIMIT } from "../wire.ts";
import { isAboutClosing, POST } from "./terms.ts";

/** Whether an engine's parser answered 400 by itself. Weft's own answers have a content type. */
const parserRefused = (on) =>
  on("got.status") === 400 && on("got.headers").length === 0 && on("seen.calls") === undefined;

const isRefusal = (on) => [400, 501].includes(on("got.status")) && on("seen.calls") === undefined;

export const REQUEST_DIFFERENCES = [
  {
    name: "Deno refuses an Upgrade that has a body, even an empty one",
    excuses: ({ request, onDeno }) =>
      request.upgrade !== null && request.body !== null && parserRefused(onDeno),
    example: exchangeOf({ ...POST, upgrade: "h2c" }),
    pins: { "0.got.status": [400, 200] },
  },
  {
    name: "Deno refuses a chunked body in HTTP/1.0",
    excuses: ({ request, onDeno }) =>
      request.version === "1.0" && /^chunked/.test(request.body?.framing) && parserRefused(onDeno),
    example: exchangeOf({ ...POST, version: "1.0", body: { framing: "chunked", size: 5 } }),
    pins: { "0.got.status": [400, 200] },
  },
  {
    name: "node:http refuses a method that it does not know",
    excuses: ({ request, onSocket }) =>
      ["BREW", "patch"].includes(request.method) && parserRefused(onSocket),
    example: exchangeOf({ method: "BREW" }),
    pins: { "0.got.status": [200, 400] },
  },
  {
    name: "node:http refuses a target with unescaped UTF-8",
    excuses: ({ request, onSocket }) => request.target.includes("\xc3") && parserRefused(onSocket),
    example: exchangeOf({ target: "/items/caf\xc3\xa9" }),
    pins: { "0.got.status": [200, 400], "0.seen.args": [["café"], undefined] },
  },
  {
    name: "only node:http refuses HTTP/1.1 without a Host",
    excuses: ({ request, onSocket }) =>
      request.version === "1.1" && request.hosts.length === 0 && parserRefused(onSocket),
    example: exchangeOf({ hosts: [] }),
    pins: { "0.got.status": [200, 400] },
  },
  {
    name: "a parser's refusal is bare and closes the connection, unlike Weft's",
    excuses: ({ field, onDeno, onSocket }) =>
      /^(got\.|afterwards)/.test(field) && isRefusal(onDeno) && isRefusal(onSocket) &&
      (parserRefused(onDeno) || parserRefused(onSocket)),
    example: exchangeOf({ hosts: ["a.test", "b.test"] }),
    pins: {
      "0.got.status": [400, 400],
      "0.got.body": ["", "Bad Request"],
      "afterwards": ["closed", "reused"],
    },
  },
  {
    name: "a copy that is never read may or may not read ahead as far as the body limit",
    excuses: ({ request, onDeno, onSocket }) =>
      leavesHalfRead(request) && request.body.framing !== "length" &&
      (onDeno("got.status") === 413) !== (onSocket("got.status") === 413),
    example: exchangeOf({
      ...POST,
      target: "/small",
      body: { framing: "chunked", size: SMALL_LIMIT + 1 },
      copy: "clone",
      read: "none",
    }),
    pins: { "0.got.status": [413, 200] },
  },
  {
    name: "request.url is as it was sent, or normalized",
    excuses: ({ field, deno, socket }) =>
      /^seen\.(requestUrl|copyUrl)$/.test(field) &&
      URL.parse(deno?.replace("(port)", "1"))?.href === (socket?.replace("(port)", "1") ?? ""),
    example: exchangeOf({ hosts: ["A.Test:80"], target: "/files/../items/7" }),
    pins: {
      "0.seen.requestUrl": ["http://A.Test:80/files/../items/7", "http://a.test/items/7"],
      "0.seen.url": ["http://a.test/items/7", "http://a.test/items/7"],
    },
  },
  {
    name: "the headers of Deno's own Request cannot be changed",
    excuses: ({ field, deno, socket }) =>
      field === "seen.canChangeHeaders" && deno === false && socket === true,
    example: exchangeOf({}),
    pins: { "0.seen.canChangeHeaders": [false, true] },
  },
  {
    name: "100 Continue is sent at once, or when the handler waits for the body",
    excuses: ({ field, request, onDeno, onSocket }) =>
      /^100-continue$/i.test(request.expect) && onDeno("got.interim")?.[0] === 100 &&
      onSocket("got.interim")?.length === 0 && (field === "got.interim" || isAboutClosing(field)),
    example: exchangeOf({ ...POST, expect: "100-continue", read: "none" }, { delivery: "asked" }),
    pins: { "0.got.interim": [[100], []], "0.got.status": [200, 200] },
  },
];
