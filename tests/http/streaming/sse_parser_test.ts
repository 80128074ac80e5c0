import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";
import { mutate, mutations, parseSse, SEEDED, sizes, utf8 } from "./splitting.ts";

const CASES = {
  "lines of data are joined": ["data: a\ndata:\ndata: b\n\n", [{ data: "a\n\nb" }]],
  "one space is dropped": ["data:a\n\ndata:  b \n\n", [{ data: "a" }, { data: " b " }]],
  "a bare name has an empty value": ["data\n\ndata\ndata\n\n", [{ data: "" }, { data: "\n" }]],
  "the first colon counts": ["data: a: b\n\n", [{ data: "a: b" }]],
  "CR, LF and CRLF end lines": ["data: a\rdata: b\r\ndata: c\n\r", [{ data: "a\nb\nc" }]],
  "comments and other names are skipped": [": x\nData: x\ndata : x\ndatum: x\n\n", []],
  "an unfinished event is dropped": ["data: a\n\ndata: b\n", [{ data: "a" }]],
  "one BOM is dropped, at the start only": [
    "\ufeffdata:\ufeffa\n\n\ufeffdata: b\n\n",
    [{ data: "\ufeffa" }],
  ],
  "a type lasts for one event, with data or without": [
    "event: x\n\ndata: a\n\nevent: y\nevent: z\ndata: b\n\ndata: c\n\n",
    [{ data: "a" }, { data: "b", event: "z" }, { data: "c" }],
  ],
  "an id lasts until it is replaced, but not by one with NUL": [
    "id: 1\n\ndata: a\n\nid: 2\0\ndata: b\n\nid\ndata: c\n\n",
    [{ data: "a", id: "1" }, { data: "b", id: "1" }, { data: "c" }],
  ],
  "retry is digits only": [
    "retry: 05\ndata\n\nretry: 1.5\nretry: -1\nretry\nretry: 1 \ndata\n\n",
    [{ data: "", retry: 5 }, { data: "" }],
  ],
  "bad UTF-8 is replaced": [
    Uint8Array.of(...utf8("data: "), 0xe2, 0x82, ...utf8("\ndata: €\n\n")),
    [{ data: "\ufffd\n€" }],
  ],
};

for (const [name, [input, items]] of Object.entries(CASES)) {
  Deno.test(`SSE: ${name}`, () => {
    for (const size of [1, 2, Infinity]) assert.deepEqual(parseSse(input, [size]), { items });
  });
}

Deno.test("SSE: the limit counts the bytes of one event's data, and bounds every line", () => {
  const parse = (input) => parseSse(input, [3], 10);
  assert.equal(parse("data: €€€!\n\n: comment\n".repeat(50)).items.length, 50);
  assert.equal(parse("data: 1234\ndata: 56789\n\n").error, undefined);
  const over = ["data: €€€!!\n", "data\n".repeat(12), "id: " + "x".repeat(30), ":".repeat(30)];
  for (const input of over) assert.match(parse(input).error, /^SizeLimitError.*raise eventLimit/);
});

Deno.test("SSE: long events in small chunks, and many in one, are not quadratic", () => {
  // Rescanning or recopying would take hours at these sizes.
  const long = "x".repeat(4 << 20);
  assert.equal(parseSse(`data: ${long}\n\n`, [32]).items[0].data, long);
  assert.equal(parseSse("data\n".repeat(200_000) + "\n", [32]).items[0].data.length, 199_999);
  assert.equal(parseSse("data\r\r".repeat(100_000)).items.length, 100_000);
});

const text = fc.string({ unit: fc.constantFrom(..."a: é€😀\ufeff\u2028", "data", "id") });
const event = fc.record({
  data: fc.array(text, { minLength: 1, maxLength: 3 }).map((lines) => lines.join("\n")),
  event: text.filter(Boolean),
  id: text.filter(Boolean),
  retry: fc.nat(),
}, { requiredKeys: ["data", "id"], noNullPrototype: true });

/** Events, and one of the ways to write them. */
const stream = fc.tuple(
  fc.array(fc.tuple(event, fc.constantFrom("\n", "\r", "\r\n"), fc.option(text))),
  fc.constantFrom("", "\ufeff"),
).map(([blocks, bom]) => ({
  items: blocks.map(([event]) => event),
  bytes: utf8(
    bom + blocks.map(([{ data, ...fields }, eol, comment]) =>
      [
        ...data.split("\n").map((line) => `data: ${line}`),
        ...comment === null ? [] : [`:${comment}`],
        ...Object.entries(fields).map(([name, value]) => `${name}: ${value}`),
        eol,
      ].join(eol)
    ).join(""),
  ),
}));

Deno.test("SSE: a valid stream gives its events however it is split", () => {
  const property = fc.property(stream, sizes, ({ items, bytes }, chunkSizes) => {
    assert.deepEqual(parseSse(bytes, chunkSizes), { items });
  });
  fc.assert(property, SEEDED);
});

Deno.test("SSE: a mutated stream gives one result or one clear error, however it is split", () => {
  const edits = mutations(["", "\r", "\n", "\r\n", ":", "\0", "data", "\ufeff", "x".repeat(70)]);
  const property = fc.property(stream, edits, sizes, ({ bytes }, edits, chunkSizes) => {
    const mutated = mutate(bytes, edits);
    const result = parseSse(mutated, chunkSizes, 60);
    assert.deepEqual(result, parseSse(mutated, undefined, 60));
    for (const { data } of result.items) assert.ok(data.length <= 60);
    if (result.error !== undefined) assert.match(result.error, /^SizeLimitError: Cannot read/);
  });
  fc.assert(property, SEEDED);
});
