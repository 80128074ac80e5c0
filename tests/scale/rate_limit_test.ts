import assert from "node:assert/strict";
import { MemoryRateLimiter, ThreadRateLimiter } from "@weft/weft";
import { heapUsed, range, testService, until } from "../support/mod.ts";

const DEFAULT_MAX_KEYS = 100_000;

// Deno counts shared memory nowhere, so it is counted as it is made.
let shared = 0;
globalThis.SharedArrayBuffer = new Proxy(SharedArrayBuffer, {
  construct: (target, [length]) => (shared += length, new target(length)),
});

async function memoryUsed() {
  return await heapUsed() + Deno.memoryUsage().external + shared;
}

// The bounds, in bytes for each of maxKeys, are those of docs/rate_limiting.md.
const FLOODS = [
  ["MemoryRateLimiter, short keys", MemoryRateLimiter, 10_000_000, "10.0.", 300],
  ["MemoryRateLimiter, long keys", MemoryRateLimiter, 200_000, "長".repeat(200), 600],
  ["ThreadRateLimiter", ThreadRateLimiter, 2_000_000, "10.0.", 110],
];

for (const [name, Limiter, keys, start, bound] of FLOODS) {
  Deno.test(`${name}: ${keys} distinct keys stay in the bound and refill nothing`, async () => {
    const before = await memoryUsed();
    const limiter = new Limiter({ burst: 1000, rate: 0.001 });
    limiter.checkpoint("spent", 1000);
    const began = performance.now();
    for (let n = 0; n < keys; n++) limiter.checkpoint(start + n);
    const each = (performance.now() - began) / keys * 1e6;
    const grown = await memoryUsed() - before;
    console.log(`${(grown / 1e6).toFixed(1)} MB more, ${each.toFixed(0)} ns a key`);
    assert.ok(grown < bound * DEFAULT_MAX_KEYS);
    assert.equal(limiter.checkpoint("spent"), 0);
  });
}

Deno.test("100,000 waiters on one key all leave, and take nothing", async () => {
  await using service = testService();
  const limiter = new MemoryRateLimiter({ burst: 2, rate: 0.001 });
  limiter.checkpoint("a");
  const fibers = range(100_000).map(() =>
    service.execute(() => limiter.acquire("a", { count: 2 }))
  );
  await until(() => fibers.at(-1).state === "waiting");
  const began = performance.now();
  for (const fiber of fibers) fiber.cancel();
  await service.run();
  console.log(`cancelled in ${(performance.now() - began).toFixed(0)} ms`);
  assert.equal(limiter.getRemaining("a"), 1);
});
