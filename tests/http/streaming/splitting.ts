// The parsers are driven directly here, because no socket lets a test choose where bytes are split.
import * as fc from "npm:fast-check@5.0.1";
import { MultipartParser } from "../../../http/streaming/_multipart_parser.ts";
import { SseParser } from "../../../http/streaming/_sse_parser.ts";

export const SEEDED = { seed: 2046, numRuns: Number(Deno.env.get("WEFT_RUNS") ?? 400) };

export const utf8 = (text) => new TextEncoder().encode(text);

/** The sizes of the chunks, repeated for as long as there are bytes. */
export const sizes = fc.array(
  fc.oneof(fc.integer({ min: 1, max: 3 }), fc.integer({ min: 1, max: 90 })),
  {
    minLength: 1,
  },
);

/** Edits that each put one of `pieces`, or any bytes, in the place of a few. */
export const mutations = (pieces) =>
  fc.array(
    fc.tuple(fc.nat(), fc.nat(6), fc.oneof(fc.constantFrom(...pieces).map(utf8), fc.uint8Array())),
    { minLength: 1, maxLength: 5 },
  );

export function mutate(bytes, edits) {
  const result = [...bytes];
  for (const [at, count, piece] of edits) result.splice(at % (result.length + 1), count, ...piece);
  return Uint8Array.from(result);
}

/** All that the parser gives, as `items`, and what it threw, as `error`. */
function run(parser, input, chunkSizes = [Infinity]) {
  const bytes = typeof input === "string" ? utf8(input) : input;
  const items = [];
  const drain = () => {
    for (let item; (item = parser.next()) !== undefined;) items.push(item);
  };
  try {
    for (let at = 0, n = 0; at < bytes.length; drain()) {
      parser.push(bytes.subarray(at, at += chunkSizes[n++ % chunkSizes.length]));
    }
    parser.end?.();
    drain();
  } catch (error) {
    return { items, error: String(error) };
  }
  return { items };
}

export const parseSse = (input, chunkSizes, limit = Infinity) =>
  run(new SseParser(limit), input, chunkSizes);

export function parseMultipart(boundary, input, chunkSizes, limit = Infinity) {
  const result = run(new MultipartParser(boundary, limit), input, chunkSizes);
  const items = result.items.map(({ headers, body }) => [Object.fromEntries(headers), body]);
  return { ...result, items };
}
