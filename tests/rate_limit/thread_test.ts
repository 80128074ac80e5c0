import assert from "node:assert/strict";
import { ThreadRateLimiter, WorkerError } from "@weft/weft";
import { range, testService, until } from "../support/mod.ts";
import { SLOW } from "./contract.ts";

Deno.test("ThreadRateLimiter: racing threads are granted the budget, exactly", async () => {
  await using service = testService({ workers: 3 });
  // One group of buckets, so that every call contends with every other.
  const limiter = new ThreadRateLimiter({ burst: 10_000, rate: 1e-6, maxKeys: 8 });
  const arrived = new Int32Array(new SharedArrayBuffer(4));
  const race = async (limiter, arrived) => {
    Atomics.add(arrived, 0, 1);
    while (Atomics.load(arrived, 0) < 3) await sleepFor(1);
    const taken = Array(8).fill(0);
    for (let n = 0; n < 40_000; n++) taken[n % 8] += limiter.checkpoint(`key ${n % 8}`);
    return { taken, thread: getThreadId() };
  };
  const results = await Promise.all(
    range(3).map((n) => service.async({ pin: `${n}` }, race, limiter, arrived)),
  );
  assert.ok(new Set(results.map(({ thread }) => thread)).size > 1);
  for (const key of range(8)) {
    assert.equal(results.reduce((sum, { taken }) => sum + taken[key], 0), 10_000);
    assert.equal(limiter.getRemaining(`key ${key}`), 0);
  }
});

Deno.test("ThreadRateLimiter: a waiter on another thread sees a reset", async () => {
  await using service = testService();
  const limiter = new ThreadRateLimiter({ burst: 2, rate: SLOW });
  limiter.checkpoint("a", 2);
  let isWaiting = false;
  const task = service.async(
    (limiter, tell) => Promise.all([limiter.acquire("a"), tell()]),
    limiter,
    () => void (isWaiting = true),
  );
  await until(() => isWaiting);
  limiter.reset("a");
  await task;
  assert.equal(limiter.getRemaining("a"), 1);
});

Deno.test("ThreadRateLimiter: a thread that dies inside a call holds up nobody", async () => {
  await using service = testService();
  const limiter = new ThreadRateLimiter({ burst: 5, rate: SLOW });
  const task = service.async((limiter) => {
    limiter.checkpoint("a");
    // The next call ends here, with its copy of the buckets made and not yet swapped in.
    Atomics.compareExchange = () => {
      (self.close ?? process.exit)();
      throw new Error("died");
    };
    try {
      limiter.checkpoint("a");
    } catch {
      return new Promise(() => {});
    }
  }, limiter);
  await assert.rejects(task.join(), WorkerError);
  assert.equal(limiter.checkpoint("a", 9), 4);
});
