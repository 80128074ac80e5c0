// Exchanges that the generator rarely makes, and on which the engines must agree.
import { POST } from "./known/terms.ts";
import { exchangeOf, SMALL_LIMIT } from "./wire.ts";

export const REGRESSIONS = [
  exchangeOf({ target: "*" }),
  exchangeOf({ ...POST, body: { framing: "length", size: 70_000 } }),
  exchangeOf({ target: "/small", body: { framing: "length", size: SMALL_LIMIT + 1 } }),
  exchangeOf({ version: "1.0", hosts: [] }),
  exchangeOf({ fields: ["Cookie: a=1", "Cookie: b=2"] }),
  exchangeOf({ response: "noContentWithLength" }),
  exchangeOf({ method: "HEAD", response: "textWithLongLength" }),
  exchangeOf({ fields: ["No colon"] }, { earlier: [POST] }),
  exchangeOf(
    { ...POST, expect: "100-continue", copy: "clone", read: "none", response: "latin1Field" },
    { earlier: [{}], delivery: "asked" },
  ),
  exchangeOf(
    { ...POST, fields: ["Connection: close"], read: "none", response: "megabyte" },
    { delivery: "afterAnswer" },
  ),
];
