import assert from "node:assert/strict";
import { scope, Semaphore, sleepFor, TimeoutError, withTimeout } from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { holdToGuarantees, row } from "../support/guarantees.ts";
import { parked, range, testService } from "../support/mod.ts";

holdToGuarantees({
  "Semaphore.guard with a count": row(
    () => new Semaphore(0),
    (semaphore, options) =>
      semaphore.guard(typeof options === "number" ? options : { ...options, count: 3 }),
    (semaphore) => range(3).forEach(() => semaphore.release()),
    { shown: "Semaphore.acquire" },
  ),
});

Deno.test("Semaphore: a large request is not overtaken by small ones", async () => {
  const budget = new Semaphore(10);
  const held = budget.tryGuard(6);
  const [large, small] = [budget.guard({ count: 10 }), budget.guard()];
  assert.deepEqual([budget.available, budget.waiting], [4, 2]);
  assert.deepEqual([budget.tryGuard(), budget.tryAcquire()], [undefined, false]);
  held[Symbol.dispose]();
  held[Symbol.dispose]();
  assert.deepEqual([budget.available, budget.waiting], [0, 1]);
  (await large)[Symbol.dispose]();
  (await small)[Symbol.dispose]();
  assert.deepEqual([budget.available, budget.waiting], [10, 0]);
});

Deno.test("Semaphore: a first waiter that gives up lets those behind it through", () =>
  simulate(async (service) => {
    const ways = [
      (budget) => budget.guard({ count: 4, timeout: 10 }),
      (budget) => withTimeout(10, () => budget.guard({ count: 4 })),
      (budget) => scope(() => budget.guard({ count: 4 }), { timeout: 10 }),
    ];
    for (const giveUp of ways) {
      const budget = new Semaphore(4);
      using _held = budget.tryGuard(1);
      const first = service.execute(() => assert.rejects(giveUp(budget), TimeoutError));
      await sleepFor(1);
      await Promise.all([budget.guard({ count: 2 }), budget.acquire(), first]);
      assert.deepEqual([budget.available, budget.waiting], [0, 0]);
    }
  }));

Deno.test("Semaphore: an abort grants nothing to a waiter with the same signal", async () => {
  const budget = new Semaphore(2);
  using _held = budget.tryGuard();
  const controller = new AbortController();
  const waits = [2, 1].map((count) => budget.guard({ count, signal: controller.signal }));
  controller.abort("why");
  const rejected = { status: "rejected", reason: "why" };
  assert.deepEqual(await Promise.allSettled(waits), [rejected, rejected]);
  assert.equal(budget.available, 1);
});

Deno.test("Semaphore: stop() leaves every permit free", async () => {
  const budget = new Semaphore(5);
  const service = testService();
  await parked(...[3, 5, 1, 1, 2].map((count) =>
    service.execute(async () => {
      using _share = await budget.guard({ count });
      await sleepFor(600_000);
    })
  ));
  await service[Symbol.asyncDispose]();
  assert.deepEqual([budget.available, budget.waiting], [5, 0]);
});

Deno.test("Semaphore: a count above its permits waits for more to be released", async () => {
  const budget = new Semaphore(4);
  await assert.rejects(budget.guard({ count: 5, timeout: 1 }), { name: "TimeoutError" });
  assert.equal(budget.tryGuard(5), undefined);
  const held = budget.tryGuard(4);
  budget.release();
  const waiting = budget.guard({ count: 5 });
  held[Symbol.dispose]();
  await waiting;
  assert.equal(budget.available, 0);
});

Deno.test("Semaphore: a count is a whole number, and 0 never waits", async () => {
  const budget = new Semaphore(0);
  for (const count of [-1, 1.5, NaN, Infinity, "2", null]) {
    await assert.rejects(budget.guard({ count }), /count must be an integer of at least 0/);
    assert.throws(() => budget.tryGuard(count), RangeError);
  }
  const waiting = budget.acquire();
  (await budget.guard({ count: 0, timeout: 0 }))[Symbol.dispose]();
  assert.deepEqual([budget.available, budget.waiting], [0, 1]);
  budget.release();
  await waiting;
});
