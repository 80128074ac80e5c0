// Known differences in when a request's signals abort, and in the outcome that `defer` is given.
import { exchangeOf } from "../wire.ts";
import { POST, seemsComplete } from "./terms.ts";

const LARGE_BODY = { framing: "length", size: 70_000 };
const COMPLETE = [{ status: 200, isComplete: true }];
const INCOMPLETE = [{ status: 200, isComplete: false }];

export const LIFETIME_DIFFERENCES = [
  {
    name: "on Deno, request.signal also aborts after a complete response",
    excuses: ({ field, deno, socket, onSocket }) =>
      /^seen\.(request|copy)Signal$/.test(field) && deno === true && socket === false &&
      onSocket("seen.requestSignal") === false,
    example: exchangeOf({ copy: "fromRequest" }),
    pins: {
      "0.seen.requestSignal": [true, false],
      "0.seen.copySignal": [true, false],
      "0.seen.contextSignal": [false, false],
    },
  },
  {
    name: "Deno does not notice a client that leaves, unless the body came with the head",
    excuses: (it) =>
      (it.hangUp === "body" || (it.hangUp === "waiting" && it.request.body !== null &&
        (it.delivery !== "together" || it.request.body.size > 5))) &&
      (seemsComplete(it) || (it.field === "seen.whileWaiting" && it.socket?.contextSignal)),
    example: exchangeOf(POST, { delivery: "later", hangUp: "waiting" }),
    pins: {
      "0.seen.whileWaiting": [
        { contextSignal: false, requestSignal: false },
        { contextSignal: true, requestSignal: true },
      ],
      "0.seen.outcomes": [COMPLETE, INCOMPLETE],
    },
  },
  {
    name: "the socket engine does not notice a client that leaves behind a large unread body",
    excuses: ({ field, request, hangUp, socket }) =>
      field === "isOver" && socket === false && hangUp === "response" && request.read === "none" &&
      request.body?.size > 65_536,
    example: exchangeOf(
      { ...POST, body: LARGE_BODY, read: "none", response: "endlessStream" },
      { delivery: "later", hangUp: "response" },
    ),
    pins: { isOver: [true, false] },
  },
  {
    name: "on Deno, a body from memory counts as complete although its client left in the middle",
    excuses: (it) => it.request.response === "hugeBytes" && seemsComplete(it),
    example: exchangeOf({ response: "hugeBytes" }, { hangUp: "response" }),
    pins: { "0.seen.outcomes": [COMPLETE, INCOMPLETE] },
  },
];
