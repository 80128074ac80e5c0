// What every limiter does, wherever it keeps its buckets. Real time passes in these, so they assert
// only what holds however slow the machine is.
import assert from "node:assert/strict";
import { FiberInterruptedError, sleepFor, TimeoutError } from "@weft/weft";
import { parked, range, testService } from "../support/mod.ts";

/** A token takes 1,000 s, so none comes back during a test. */
export const SLOW = 0.001;

const CONTRACT = {
  async "checkpoint takes what there is"(make) {
    const limiter = make({ burst: 5, rate: SLOW });
    assert.deepEqual([limiter.burst, limiter.rate], [5, SLOW]);
    assert.equal(await limiter.getRemaining("a"), 5);
    assert.equal(await limiter.checkpoint("a"), 1);
    assert.equal(await limiter.checkpoint("a", 2), 2);
    assert.equal(await limiter.checkpoint("a", 9), 2);
    assert.equal(await limiter.checkpoint("a"), 0);
    assert.equal(await limiter.getRemaining("a"), 0);
  },

  async "decide takes all or nothing, and a refusal is free"(make) {
    const limiter = make({ burst: 5, rate: SLOW });
    assert.deepEqual(await limiter.decide("a", 3), { granted: true, remaining: 2, retryAfter: 0 });
    for (const _ of range(3)) {
      const { retryAfter, ...rest } = await limiter.decide("a", 4);
      assert.deepEqual(rest, { granted: false, remaining: 2 });
      assert.ok(retryAfter > 1_900_000 && retryAfter <= 2_000_000, `${retryAfter}`);
    }
    assert.equal((await limiter.decide("a", 6)).retryAfter, Infinity);
    assert.deepEqual(await limiter.decide("a", 2), { granted: true, remaining: 0, retryAfter: 0 });
  },

  async "every string is a key of its own"(make) {
    const limiter = make({ burst: 1, rate: SLOW });
    const long = "x".repeat(5000);
    const keys = ["", "a", "A", "a ", "__proto__", "{a}", "}", "%7D", "a\r\nb", "\0", "é", "😀"];
    keys.push("\ud800", "\ud801", "\ufffd", `${long}1`, `${long}2`, `1${long}`);
    for (const key of keys) assert.equal(await limiter.checkpoint(key), 1, key);
    for (const key of keys) assert.equal(await limiter.checkpoint(key), 0, key);
    for (const key of keys) {
      await limiter.reset(key);
      assert.equal(await limiter.getRemaining(key), 1, key);
    }
  },

  async "reset refills one key"(make) {
    const limiter = make({ burst: 3, rate: SLOW });
    for (const key of "ab") await limiter.checkpoint(key, 3);
    await limiter.reset("a");
    await limiter.reset("never seen");
    assert.deepEqual([await limiter.getRemaining("a"), await limiter.getRemaining("b")], [3, 0]);
  },

  async "a request is granted after its retryAfter, and a bucket holds no more than burst"(make) {
    const limiter = make({ burst: 2, rate: 70 });
    for (const _ of range(4)) {
      const { granted, retryAfter } = await limiter.decide("a", 2);
      if (granted) continue;
      await sleepFor(retryAfter);
      assert.equal((await limiter.decide("a", 2)).granted, true);
    }
    await sleepFor(60);
    assert.equal(await limiter.checkpoint("a", 10), 2);
  },

  async "calls that come at once share one budget"(make) {
    const limiter = make({ burst: 50, rate: SLOW });
    const decisions = await Promise.all(range(200).map(() => limiter.decide("a")));
    assert.equal(decisions.filter(({ granted }) => granted).length, 50);
  },

  async "extreme settings count exactly"(make) {
    const vast = make({ burst: Number.MAX_SAFE_INTEGER, rate: 1e-12 });
    assert.equal((await vast.decide("a", 2 ** 52)).remaining, 2 ** 52 - 1);
    assert.equal((await vast.decide("a")).remaining, 2 ** 52 - 2);
    assert.equal(await make({ burst: 3, rate: 1e12 }).checkpoint("a", 5), 3);
  },

  async "acquire is paced by the rate, in order of arrival"(make) {
    const limiter = make({ burst: 3, rate: 200 });
    const counts = [3, 3, 1, 2, 1];
    const served = [];
    const began = performance.now();
    await Promise.all(
      counts.map((count, n) => limiter.acquire("a", { count }).then(() => served.push(n))),
    );
    assert.deepEqual(served, range(5));
    assert.ok(performance.now() - began >= 34.9);
  },

  async "acquire needs no time where there are tokens"(make) {
    const limiter = make({ burst: 2, rate: SLOW });
    await Promise.all(range(2).map(() => limiter.acquire("a", { timeout: 0 })));
    await assert.rejects(limiter.acquire("a", { timeout: 0 }), TimeoutError);
  },

  async "a large waiter is not overtaken, and leaves its tokens to the next"(make) {
    await using service = testService();
    const limiter = make({ burst: 3, rate: SLOW });
    await limiter.checkpoint("a");
    const large = service.execute(() => limiter.acquire("a", { count: 3 }));
    await parked(large);
    await assert.rejects(limiter.acquire("a", { timeout: 1 }), TimeoutError);
    assert.equal(await limiter.checkpoint("a"), 0);
    assert.equal(await limiter.getRemaining("a"), 0);
    assert.ok((await limiter.decide("a")).retryAfter > 1_900_000);
    await limiter.acquire("b");
    const small = limiter.acquire("a");
    large.interrupt();
    await assert.rejects(large.join(), FiberInterruptedError);
    await small;
    assert.equal(await limiter.getRemaining("a"), 1);
  },

  async "an abort grants nothing to a waiter on the same signal"(make) {
    const limiter = make({ burst: 3, rate: SLOW });
    await limiter.checkpoint("a");
    const controller = new AbortController();
    const { signal } = controller;
    const calls = [3, 1].map((count) => limiter.acquire("a", { count, signal }));
    controller.abort("why");
    for (const { reason } of await Promise.allSettled(calls)) assert.equal(reason, "why");
    assert.equal(await limiter.getRemaining("a"), 2);
  },

  async "bad arguments are named, and take nothing"(make) {
    assert.throws(() => make(undefined), /options must be an object/);
    for (const bad of [0, -1, NaN, Infinity, "1", undefined]) {
      assert.throws(() => make({ burst: bad, rate: 1 }), /RangeError: Cannot create .*burst/);
      assert.throws(() => make({ burst: 1, rate: bad }), /RangeError: Cannot create .*rate/);
    }
    const limiter = make({ burst: 2, rate: SLOW });
    for (const count of [0, -1, 1.5, NaN, Infinity, "1", null]) {
      await assert.rejects(async () => await limiter.checkpoint("a", count), /RangeError.*count/);
      await assert.rejects(async () => await limiter.decide("a", count), /RangeError.*count/);
      await assert.rejects(limiter.acquire("a", { count }), /RangeError.*count/);
    }
    await assert.rejects(limiter.acquire("a", { count: 3 }), /at most burst \(2\), received 3/);
    for (const method of ["checkpoint", "decide", "acquire", "getRemaining", "reset"]) {
      await assert.rejects(async () => await limiter[method](null), /TypeError.*key must be/);
    }
    assert.equal(await limiter.getRemaining("a"), 2);
  },
};

/** Runs the contract as steps of `test`. `make(options)` gives a limiter with full buckets. */
export async function holdToContract(test, make) {
  for (const [title, check] of Object.entries(CONTRACT)) await test.step(title, () => check(make));
}
