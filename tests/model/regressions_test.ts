// Faults that the models found, each cut down to the steps that show it.
import assert from "node:assert/strict";
import { MemoryRateLimiter, RwLock } from "@weft/weft";
import { simulate } from "@weft/weft/testing";

/** Parks three calls, the first two on one signal, and aborts it. Returns how each ended. */
async function abortFirstTwo(blocked, small) {
  const controller = new AbortController();
  const { signal } = controller;
  const calls = [blocked({ signal }), small({ signal }), small({ timeout: 1 })];
  controller.abort();
  return (await Promise.allSettled(calls)).map(({ status }) => status);
}

Deno.test("an abort that removes a writer does not admit a reader on the same signal", async () => {
  await simulate(async () => {
    const lock = new RwLock();
    using _reading = await lock.read();
    const ends = await abortFirstTwo((o) => lock.write(o), (o) => lock.read(o));
    assert.deepEqual(ends, ["rejected", "rejected", "fulfilled"]);
  });
});

Deno.test("an abort that removes a large acquire does not grant one on the same signal", async () => {
  await simulate(async () => {
    const limiter = new MemoryRateLimiter({ burst: 2, rate: 1 });
    limiter.checkpoint("key");
    const acquire = (count) => (options) => limiter.acquire("key", { ...options, count });
    const ends = await abortFirstTwo(acquire(2), acquire(1));
    assert.deepEqual(ends, ["rejected", "rejected", "fulfilled"]);
  });
});
