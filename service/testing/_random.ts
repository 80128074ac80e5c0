import { checkObject, mismatch } from "../../_internal/check.ts";

/** The seed in `options`, if there is one. A bare number would otherwise pass for no options. */
export function checkSeed(action: string, options: { seed?: number }): number | undefined {
  checkObject(action, "options", options, "{ seed: 1 }");
  const { seed } = options;
  if (seed === undefined || Number.isSafeInteger(seed)) return seed;
  throw new RangeError(mismatch(action, "seed", "a safe integer", seed));
}

/** Numbers in [0, 1) from any safe integer. Neighbouring seeds give unrelated sequences. */
export function seededRandom(seed: number): () => number {
  let state = scramble(seed ^ scramble(Math.floor(seed / 2 ** 32)));
  return () => scramble(state = (state + 0x9e3779b9) | 0) / 2 ** 32;
}

/** Spreads each bit of `x` over all 32, with MurmurHash3's final constants. */
function scramble(x: number): number {
  x = Math.imul(x ^ (x >>> 16), 0x85ebca6b);
  x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
  return (x ^ (x >>> 16)) >>> 0;
}
