import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";
import { MemoryRateLimiter, sleepFor, ThreadRateLimiter } from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { holdToGuarantees, row } from "../support/guarantees.ts";
import { heapUsed, range } from "../support/mod.ts";
import { holdToContract, SLOW } from "./contract.ts";

for (const Limiter of [MemoryRateLimiter, ThreadRateLimiter]) {
  const { name } = Limiter;
  /** A test on virtual time. */
  const simulated = (title, body) => Deno.test(`${name}: ${title}`, () => simulate(body));

  Deno.test(`${name}: the contract`, (t) => holdToContract(t, (options) => new Limiter(options)));

  holdToGuarantees({
    [`${name}.acquire`]: row(
      () => {
        const limiter = new Limiter({ burst: 1, rate: SLOW });
        limiter.checkpoint("a");
        return limiter;
      },
      (limiter, options) => limiter.acquire("a", options),
      (limiter) => limiter.reset("a"),
    ),
  });

  simulated("polling ten times a second at a rate of 1 gets one grant a second", async () => {
    const limiter = new Limiter({ burst: 1, rate: 1 });
    for (const poll of range(300)) {
      const retryAfter = (10 - poll % 10) % 10 * 100;
      assert.deepEqual(limiter.decide("a"), { granted: !retryAfter, remaining: 0, retryAfter });
      await sleepFor(100);
    }
  });

  simulated("each waiter is woken when its tokens have come", async (service) => {
    const limiter = new Limiter({ burst: 4, rate: 2 });
    const began = service.now();
    const at = (options) =>
      limiter.acquire("a", options).then(() => service.now() - began, (error) => error.name);
    const calls = [{ count: 4 }, { count: 2 }, { count: 4, timeout: 1200 }, {}, { count: 3 }];
    assert.deepEqual(await Promise.all(calls.map(at)), [0, 1000, "TimeoutError", 1500, 3000]);
  });

  simulated("reset() refills every key and serves the waiters", async (service) => {
    const limiter = new Limiter({ burst: 2, rate: SLOW });
    const began = service.now();
    for (const key of "ab") limiter.checkpoint(key, 2);
    const waiting = limiter.acquire("a");
    limiter.reset();
    await waiting;
    assert.equal(service.now(), began);
    assert.deepEqual([limiter.getRemaining("a"), limiter.getRemaining("b")], [1, 2]);
  });

  simulated("a flood of keys refills no bucket, and its places are free again later", async () => {
    const limiter = new Limiter({ burst: 3, rate: 1, maxKeys: 50 });
    limiter.checkpoint("early", 3);
    for (const n of range(5000)) limiter.checkpoint(`flood ${n}`);
    assert.equal(limiter.checkpoint("early"), 0);
    await sleepFor(3000);
    for (const n of range(50)) assert.equal(limiter.checkpoint(`late ${n}`, 9), 3);
  });

  Deno.test(`${name}: it is exact within maxKeys, and never more generous beyond`, () => {
    const step = fc.tuple(fc.nat(7), fc.integer({ min: 1, max: 5 }), fc.nat(3));
    const steps = fc.array(step, { maxLength: 80, size: "max" });
    const property = fc.asyncProperty(
      fc.constantFrom(1, 3, 8),
      steps,
      (maxKeys, steps) =>
        simulate(async () => {
          const limiter = new Limiter({ burst: 4, rate: 1, maxKeys });
          const quarters = Array(8).fill(16);
          for (const [key, count, ticks] of steps) {
            if (ticks > 0) await sleepFor(ticks * 250);
            for (const each of range(8)) quarters[each] = Math.min(16, quarters[each] + ticks);
            const due = Math.min(count, quarters[key] >> 2);
            const taken = limiter.checkpoint(`${key}`, count);
            assert.ok(maxKeys === 8 ? taken === due : taken <= due, `${taken} of ${due}`);
            quarters[key] -= 4 * taken;
          }
        }),
    );
    return fc.assert(property, { seed: 6, numRuns: 60 });
  });

  Deno.test(`${name}: maxKeys is checked`, () => {
    for (const maxKeys of [0, 1.5, NaN, Infinity, 2 ** 40]) {
      assert.throws(() => new Limiter({ burst: 1, rate: 1, maxKeys }), /RangeError.*maxKeys/);
    }
  });
}

Deno.test("MemoryRateLimiter: neither a long key nor the text around a key is kept", async () => {
  const limiter = new MemoryRateLimiter({ burst: 2, rate: SLOW });
  const before = await heapUsed();
  for (const n of range(300)) {
    const header = `client number ${n},${"x".repeat(50_000)}`;
    limiter.checkpoint(header.split(",")[0]);
    limiter.checkpoint(header);
  }
  assert.ok(await heapUsed() - before < 3e6);
  assert.equal(limiter.getRemaining("client number 7"), 1);
});

Deno.test("MemoryRateLimiter: calls on one key drop the idle buckets of others", async () => {
  const limiter = new MemoryRateLimiter({ burst: 2, rate: 1 });
  const before = await heapUsed();
  await simulate(async () => {
    for (let n = 0; n < 80_000; n++) limiter.checkpoint(`${n}`);
    await sleepFor(2500);
    for (let n = 0; n < 10_001; n++) limiter.checkpoint("busy");
  });
  assert.ok(await heapUsed() - before < 4e6);
  assert.equal(limiter.getRemaining("7"), 2);
});
