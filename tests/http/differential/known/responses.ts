// Known differences in what the client gets for the same `Response`.
import { exchangeOf } from "../wire.ts";
import { seemsComplete } from "./terms.ts";

const WRONG_LENGTH = "ERR_HTTP_CONTENT_LENGTH_MISMATCH";

export const RESPONSE_DIFFERENCES = [
  {
    name: "Deno sends the standard reason phrase, and not statusText",
    excuses: ({ field, request, deno, socket }) =>
      field === "got.statusText" && request.response === "statusText" && deno === "OK" &&
      socket === "Fine Thanks",
    example: exchangeOf({ response: "statusText" }),
    pins: { "0.got.statusText": ["OK", "Fine Thanks"] },
  },
  {
    name: "a status with no standard reason phrase gets none, or the word unknown",
    excuses: ({ field, deno, socket }) =>
      field === "got.statusText" && deno === "" && socket === "unknown",
    example: exchangeOf({ response: "unknownStatus" }),
    pins: { "0.got.statusText": ["", "unknown"] },
  },
  {
    name: "Deno sends no Content-Length with 205 or 304",
    excuses: ({ field, deno, onDeno }) =>
      field === "got.length" && deno === null && [205, 304].includes(onDeno("got.status")),
    example: exchangeOf({ response: "resetContent" }, {
      earlier: [{ response: "notModifiedWithLength" }],
    }),
    pins: { "0.got.length": [null, "5"], "1.got.length": [null, "0"] },
  },
  {
    name: "for HEAD and a null body, only Deno sends Content-Length: 0",
    excuses: ({ field, request, deno, socket }) =>
      field === "got.length" && request.method === "HEAD" && deno === "0" && socket === null &&
      ["nullBody", "redirect"].includes(request.response),
    example: exchangeOf({ method: "HEAD", response: "nullBody" }),
    pins: { "0.got.length": ["0", null] },
  },
  {
    name: "only Deno obeys a handler's Transfer-Encoding",
    excuses: ({ field, request, deno, socket }) =>
      field === "got.length" && request.response === "textSaidToBeChunked" && deno === null &&
      socket === "4",
    example: exchangeOf({ response: "textSaidToBeChunked" }),
    pins: { "0.got.length": [null, "4"], "0.got.body": ["text", "text"] },
  },
  {
    name: "a stream that outruns its Content-Length is cut to it, or breaks off",
    excuses: (it) =>
      it.request.response === "streamWithShortLength" && it.onDeno("got.body") === "firstsec" &&
      it.onSocket("got.ending") === "broken" &&
      (/^(got\.(body|ending)|afterwards)$/.test(it.field) || seemsComplete(it)),
    example: exchangeOf({ response: "streamWithShortLength" }),
    pins: { "0.got.body": ["firstsec", "first"], "0.got.ending": ["complete", "broken"] },
  },
  {
    name: "only the socket engine reports a stream whose Content-Length is wrong",
    excuses: ({ field, requests, deno, socket }) =>
      field === "reported" && String(deno) === String(socket.filter((it) => it !== WRONG_LENGTH)) &&
      requests.some((it) => /^streamWith(Short|Long)Length$/.test(it.response)),
    example: exchangeOf({ response: "streamWithLongLength" }),
    pins: { "reported": [[], [WRONG_LENGTH]], "0.got.ending": ["broken", "broken"] },
  },
  {
    name: "in HTTP/1.0, only the socket engine shows that a stream failed",
    excuses: ({ field, request, deno, socket }) =>
      field === "got.ending" && request.version === "1.0" && /^failing/.test(request.response) &&
      deno === "complete" && socket === "broken",
    example: exchangeOf({ version: "1.0", response: "failingStream" }),
    pins: { "0.got.ending": ["complete", "broken"] },
  },
];
