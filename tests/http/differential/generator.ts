// Generates exchanges. Each choice shrinks towards a plain GET, so a failure comes out small.
import * as fc from "npm:fast-check@5.0.1";
import { COPIES, leavesHalfRead, READS, RESPONSES, UNFINISHED_RESPONSES } from "./behaviours.ts";
import { BODY_LIMIT, exchangeOf, FRAMINGS, SMALL_LIMIT, UPGRADES } from "./wire.ts";

const oneOf = (values) => fc.constantFrom(...values);
const keyOf = (object) => oneOf(Object.keys(object));

/** One of `usual` `weight` times as often as one of `unusual`: most oddities end a request early. */
const mostly = (weight, usual, unusual) =>
  fc.oneof(
    { withCrossShrink: true },
    { weight, arbitrary: oneOf(usual) },
    { weight: 1, arbitrary: oneOf(unusual) },
  );

const METHODS = ["GET", "POST", "HEAD", "PUT", "POST", "DELETE", "OPTIONS", "PATCH"];
const ODD_METHODS = ["PROPFIND", "QUERY", "M-SEARCH", "BREW", "get", "patch", "TRACE", "CONNECT"];
const TARGETS = ["/", "/small", "/items/7", "/files/a/b?x=1&x=2"];
const ODD_TARGETS = [
  ...["/missing", "/only-get", "/socket", "/items/7/", "/?", "/items/7#part", "//items/7"],
  ...["/items/a%20b", "/items/a%2Fb", "/items/%C3%A9", "/items/%zz", "/items/%ff", "/%69tems/7"],
  ...["/files/../items/7", "/files/./a", "/files/%2e%2e/small", "/../..", "/files\\a"],
  ...["/items/{a}|^`", "/?q='\"<>", "/items/caf\xc3\xa9", "/items/caf\xe9"],
  ...["http://other.test/items/7", "HTTP://Other.test:80", "https://other.test/?a"],
  ...["http://user:word@other.test/", "ftp://other.test/", "*", "other.test:80", "items/7"],
];
const ODD_HOSTS = [
  ...[[], [""], ["a.test", "b.test"], ["a.test", "a.test"], ["", "a.test"], ["a.test", ""]],
  ...[["A.Test:80"], ["a.test:8080"], ["a.test:"], ["a.test:99999"], ["127.1"], ["a%41.test"]],
  ...[["[::1]"], ["[0:0::1]:8080"], ["[::1"], ["::1"], ["caf\xe9.test"], ["a b"]],
  ...[["a.test/small"], ["a.test?"], ["a.test#"], ["user@a.test"], ["a.test\\small"]],
];
const FIELDS = [
  ["Accept: text/plain"],
  ["Accept: a/b", "accept: c/d"],
  ["Cookie: a=1", "Cookie: b=2"],
  ["Set-Cookie: a=1", "Set-Cookie: b=2"],
  ["Authorization: one", "Authorization: two"],
  ["Content-Type: a/b", "Content-Type: c/d"],
  ["X-Empty:", "X-Empty: then"],
  ["X-Padded: \t a \t b \t "],
  ["X-Latin: caf\xe9", "X-Utf8: caf\xc3\xa9"],
  ["__proto__: a", "constructor: b"],
  [`X-Long: ${"a".repeat(20_000)}`],
  ["X-Forwarded-For: 192.0.2.1", "X-Forwarded-For: 192.0.2.2"],
  ["Accept-Encoding: gzip, br"],
  ["Connection: keep-alive"],
];
const ODD_FIELDS = [
  ["Connection: close"],
  ["X-Spaced : a"],
  ["X-Folded: a", " b"],
  ["X-Control: a\x01b"],
  ["No colon"],
];
const SIZES = [5, 0, 1, SMALL_LIMIT, SMALL_LIMIT + 1, 3_000];
const LARGE_SIZES = [70_000, BODY_LIMIT, BODY_LIMIT + 1];

const bodyOf = (size) => fc.record({ framing: keyOf(FRAMINGS), size });
const fields = fc.uniqueArray(oneOf(FIELDS), { maxLength: 3 }).map((groups) => groups.flat());
const handling = { copy: mostly(1, ["none"], Object.keys(COPIES)), read: keyOf(READS) };

/** A body on GET or HEAD is legal but rare, so most of them are taken off. */
const withLikelyBody = (request) =>
  fc.tuple(request, fc.nat(7)).map(([it, n]) =>
    /^(GET|HEAD)$/.test(it.method) && n < 7 ? { ...it, body: null } : it
  );

const ordinary = {
  method: oneOf(METHODS),
  target: oneOf(TARGETS),
  fields,
  body: fc.option(bodyOf(oneOf(SIZES)), { freq: 4 }),
  ...handling,
  response: keyOf(RESPONSES),
};

const anyRequest = withLikelyBody(fc.record({
  ...ordinary,
  method: mostly(7, METHODS, ODD_METHODS),
  target: mostly(3, TARGETS, ODD_TARGETS),
  version: mostly(7, ["1.1"], ["1.0"]),
  hosts: mostly(5, [["localhost"]], ODD_HOSTS),
  fields: fc.tuple(fields, mostly(11, [[]], ODD_FIELDS)).map((groups) => groups.flat()),
  body: fc.option(bodyOf(mostly(7, SIZES, LARGE_SIZES)), { freq: 4 }),
  expect: mostly(5, [null], ["100-continue", "100-Continue", "something-else"]),
  upgrade: mostly(9, [null], Object.keys(UPGRADES)),
}));

const handshake = fc.record({
  method: mostly(9, ["GET"], ["POST", "HEAD"]),
  target: mostly(5, ["/socket"], ["/socket?a=1", "/files/../socket", "/missing"]),
  version: mostly(11, ["1.1"], ["1.0"]),
  hosts: mostly(9, [["localhost"]], ODD_HOSTS),
  fields,
  upgrade: mostly(1, ["websocket", "websocketInLists"], Object.keys(UPGRADES)),
});

/** A half-read body can hold a connection for good (see `known/`), so only the last may leave one. */
const earlierRequest = withLikelyBody(fc.record(ordinary))
  .map((it) => leavesHalfRead(it) ? { ...it, copy: "none" } : it);

const earlier = fc.oneof(
  { withCrossShrink: true },
  { weight: 3, arbitrary: fc.constant([]) },
  fc.array(earlierRequest, { minLength: 1, maxLength: 3 }),
);

const delivery = oneOf(["together", "later", "pieces"]);

const completed = fc.tuple(anyRequest, earlier, delivery, fc.boolean())
  .map(([last, earlier, delivery, waits]) => {
    if (waits && last.version === "1.1" && /^100/.test(last.expect)) delivery = "asked";
    return exchangeOf(last, { earlier, delivery: last.body ? delivery : "together" });
  });

const upgraded = fc.tuple(handshake, earlier, mostly(3, [null], ["response"]))
  .map(([last, earlier, hangUp]) => {
    const opens = last.target === "/socket" && last.method === "GET";
    return exchangeOf(last, { earlier, hangUp: opens ? hangUp : null });
  });

const behindUpgrade = fc.tuple(keyOf(UPGRADES), withLikelyBody(fc.record(ordinary)))
  .map(([upgrade, last]) => exchangeOf(last, { earlier: [{ upgrade }] }));

const abandoned = fc.tuple(
  oneOf(["head", "body", "waiting", "response"]),
  fc.record({
    ...handling,
    method: oneOf(["POST", "GET"]),
    body: bodyOf(oneOf([5, 3_000, 70_000])),
    response: keyOf(UNFINISHED_RESPONSES),
  }),
  oneOf(["text", "nullBody", "stream", "producer", "throws"]),
  mostly(3, [[]], [[{}], [{ response: "stream" }, { method: "HEAD" }]]),
  delivery,
).map(([hangUp, last, response, earlier, delivery]) => {
  if (hangUp !== "response") last = { ...last, response };
  if (hangUp === "body") last = { ...last, method: "POST" };
  if (last.method === "GET") return exchangeOf({ ...last, body: null }, { earlier, hangUp });
  return exchangeOf(last, { earlier, delivery, hangUp });
});

export const exchanges = fc.oneof(
  { weight: 34, arbitrary: completed },
  { weight: 5, arbitrary: upgraded },
  { weight: 1, arbitrary: behindUpgrade },
  { weight: 10, arbitrary: abandoned },
);
