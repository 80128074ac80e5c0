import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";
import { mutate, mutations, parseMultipart, SEEDED, sizes, utf8 } from "./splitting.ts";

const decoder = new TextDecoder();

/** Parses with "|" for CRLF, checks that splitting changes nothing, and gives the bodies as text. */
function parse(input, { boundary = "b", limit } = {}) {
  const [result, ...others] = [Infinity, 1, 3].map((size) =>
    parseMultipart(boundary, input.replaceAll("|", "\r\n"), [size], limit)
  );
  for (const other of others) assert.deepEqual(other, result);
  const texts = result.items.map(([, body]) => decoder.decode(body).replaceAll("\r\n", "|"));
  return { ...result, texts };
}

const ACCEPTED = {
  "a preamble and an epilogue": ["intro|--bad|--b||one|--b--|--b||not a part|--b--", ["one"]],
  "blanks after a boundary": ["--b \t||one|--b  ||two|--b-- ", ["one", "two"]],
  "no parts": ["--b--", []],
  "no bytes": ["", []],
  "empty parts": ["--b||--b|||--b|A: 1||--b|A: 1|--b|Content-Length: 0|||--b--", Array(5).fill("")],
  "line ends at the ends of a body": ["--b|||one\n||--b--", ["|one\n|"]],
  "lines that only resemble the boundary": ["--b||--bb|x--b|--b-|--b x|--|--b--", [
    "--bb|x--b|--b-|--b x|--",
  ]],
  "the boundary inside a declared length": ["--b|Content-Length: 9||a|--b|z|--b--", ["a|--b|z"]],
  "a CR that ends a body among bare LFs": ["--b\n\none\r\n--b--", ["one\r"]],
  "mixed line ends": ["--b\nA: 1||one|--b||two\n--b--", ["one", "two"]],
  "no line end after a sized part": ["--b|Content-Length: 1||x--b||y|--b--", ["x", "y"]],
  "filler after a sized part": ["--b|Content-Length: 1||x\0\0|||--b||y|--b--", ["x", "y"]],
  "a boundary both after and before a part": ["--b||x|--b|--b||y|--b|--b--", ["x", "y"]],
  "a length that is no number": ["--b|Content-Length: -1||one|--b--", ["one"]],
  "an end after a sized part": ["--b|Content-Length: 1||x|", ["x"]],
  "an end after a boundary": ["--b||x|--b", ["x"]],
  "an end after a boundary's line": ["--b||x|--b||", ["x"]],
};

for (const [name, [input, expected]] of Object.entries(ACCEPTED)) {
  Deno.test(`multipart: ${name}`, () => {
    const { texts, error } = parse(input);
    assert.deepEqual([texts, error], [expected, undefined]);
  });
}

Deno.test("multipart: the first delimiter settles whether the dashes were declared", () => {
  assert.deepEqual(parse("--b||x|----b|--b--", { boundary: "--b" }).texts, ["x|----b"]);
  assert.deepEqual(parse("----b||x|--b|----b--", { boundary: "--b" }).texts, ["x|--b"]);
  assert.deepEqual(parse("|---||x|---||y|-----|", { boundary: "-" }).texts, ["x", "y"]);
});

Deno.test("multipart: a long delimiter is found at every offset, among pieces of itself", () => {
  const boundary = "a-long-boundary";
  for (const filler of ["x", "--a-long-boundar|", boundary]) {
    const bodies = Array.from({ length: 40 }, (_, n) => `${filler.repeat(3)}${"y".repeat(n)}`);
    const input = `${bodies.map((body) => `--${boundary}||${body}|`).join("")}--${boundary}--`;
    assert.deepEqual(parse(input, { boundary }).texts, bodies);
  }
});

Deno.test("multipart: headers may be folded, repeated and loosely spaced", () => {
  const { items } = parse("--b|A: one| two|B : 1|b:2|C:|D: é||x|--b--");
  assert.deepEqual(items[0][0], { a: "one two", b: "1, 2", c: "", d: "\xc3\xa9" });
});

Deno.test("multipart: what cannot be read says why", () => {
  const cases = [
    ["--other||x|--other--", /^SyntaxError.*boundary never appears/],
    ["--b|A: 1", /^SyntaxError.*middle of a part/],
    ["--b|A: 1||", /^SyntaxError.*middle of a part/],
    ["--b|Content-Length: 5||x", /^SyntaxError.*middle of a part/],
    ["--b|bad name: 1||x|--b--", /^SyntaxError.*header, received "bad name: 1"/],
    [`--b|A: ${"x".repeat(70_000)}`, /^SizeLimitError.*headers/],
    [`--b|${"A: 1|".repeat(257)}|`, /^SizeLimitError.*headers/],
    ["x".repeat(70_000), /^SizeLimitError.*before a boundary/],
    [`--b|Content-Length: 0||${"\n".repeat(70_000)}`, /^SizeLimitError.*before a boundary/],
  ];
  for (const [input, message] of cases) assert.match(parse(input, { limit: 100 }).error, message);
});

Deno.test("multipart: the limit is exact", () => {
  for (const head of ["--b||", "--b|Content-Length: 5||", "--b\n\n"]) {
    const input = `${head}12345${head.endsWith("|") ? "|" : "\n"}--b--`;
    assert.deepEqual(parse(input, { limit: 5 }).texts, ["12345"]);
    assert.match(parse(input, { limit: 4 }).error, /^SizeLimitError.*4 bytes; raise partLimit/);
  }
});

Deno.test("multipart: long parts in small chunks, and many in one, are not quadratic", () => {
  // Rescanning or recopying would take hours at these sizes.
  for (const unit of ["xxxxxxxx", "\r\n--b  x"]) {
    const { items } = parseMultipart("b", `--b\r\n\r\n${unit.repeat(1 << 19)}\r\n--b--`, [32]);
    assert.equal(items[0][1].length, 4 << 20);
  }
  assert.equal(parseMultipart("b", "--b\n\nx\n".repeat(30_000) + "--b--").items.length, 30_000);
});

const BOUNDARY = "edge";
const body = fc.array(
  fc.oneof(
    fc.constantFrom("\r", "\n", "\r\n", "-", "--", "--edg", "\r\n--edgy", "x--edge\r\n").map(utf8),
    fc.uint8Array(),
  ),
).map((pieces) => Uint8Array.from(pieces.flatMap((piece) => [...piece])))
  .filter((bytes) => !/(^|\n)-*--edge/.test(decoder.decode(bytes)));

/** Parts, and one of the ways to write them. */
const stream = fc.record({
  parts: fc.array(fc.record({ body, isSized: fc.boolean(), tag: fc.option(fc.nat()) })),
  eol: fc.constantFrom("\r\n", "\n"),
  boundary: fc.constantFrom(BOUNDARY, `--${BOUNDARY}`),
  preamble: fc.constantFrom("", "\r\n", "some words\n"),
  padding: fc.constantFrom("", " \t"),
  ending: fc.constantFrom("--", "--\r\nepilogue", "\r\n", ""),
}).map(({ parts, eol, boundary, preamble, padding, ending }) => {
  const items = parts.map(({ body, isSized, tag }) => [{
    ...isSized && { "content-length": `${body.length}` },
    ...tag !== null && { "x-tag": `${tag}` },
  }, body]);
  const written = items.flatMap(([headers, body]) => {
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}${eol}`);
    return [...utf8(`--${BOUNDARY}${padding}${eol}${lines.join("")}${eol}`), ...body, ...utf8(eol)];
  });
  const bytes = Uint8Array.from([...utf8(preamble), ...written, ...utf8(`--${BOUNDARY}${ending}`)]);
  return { items, boundary, bytes };
});

Deno.test("multipart: a valid stream gives its parts however it is split", () => {
  const property = fc.property(stream, sizes, ({ items, boundary, bytes }, chunkSizes) => {
    assert.deepEqual(parseMultipart(boundary, bytes, chunkSizes), { items });
  });
  fc.assert(property, SEEDED);
});

Deno.test("multipart: a mutated stream gives one result or one clear error, however it is split", () => {
  const edits = mutations([
    "",
    "\r",
    "\n",
    "\r\n",
    "--",
    ":",
    "9",
    " ",
    "\n--edge",
    "\n----edge\n",
  ]);
  const property = fc.property(stream, edits, sizes, ({ boundary, bytes }, edits, chunkSizes) => {
    const mutated = mutate(bytes, edits);
    const result = parseMultipart(boundary, mutated, chunkSizes, 60);
    assert.deepEqual(result, parseMultipart(boundary, mutated, undefined, 60));
    for (const [, body] of result.items) assert.ok(body.length <= 60);
    if (result.error === undefined) return;
    assert.match(result.error, /^(SizeLimit|Syntax)Error: Cannot read the multipart body/);
  });
  fc.assert(property, SEEDED);
});
