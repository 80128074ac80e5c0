import assert from "node:assert/strict";
import { Future, scope, TimeoutError, withTimeout } from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { holdToGuarantees, row } from "../support/guarantees.ts";
import { delay, parked, range, testService } from "../support/mod.ts";

holdToGuarantees({
  "Future.wait": row(() => new Future(), (f, o) => f.wait(o), (f) => f.resolve(1), { all: true }),
});

Deno.test("Future: the first to settle it wins, for present and later waiters", async () => {
  await using service = testService();
  const future = new Future();
  const early = service.execute(() => future.wait());
  await parked(early);
  assert.equal(future.isSettled, false);
  assert.deepEqual([future.resolve(undefined), future.resolve(2), future.reject(3)], [
    true,
    false,
    false,
  ]);
  assert.deepEqual([future.isSettled, await early], [true, undefined]);
  assert.equal(await future.wait({ timeout: 0 }), undefined);
});

Deno.test("Future: a rejection reaches every waiter, and with none it is not unhandled", async () => {
  for (const error of [new Error("no"), undefined]) {
    const [awaited, ignored] = [new Future(), new Future()];
    const waits = Promise.allSettled([awaited.wait(), awaited.wait()]);
    assert.deepEqual([awaited.reject(error), ignored.reject(error)], [true, true]);
    assert.deepEqual(await waits, Array(2).fill({ status: "rejected", reason: error }));
    await delay(1);
    assert.equal(ignored.resolve(1), false);
    await assert.rejects(ignored.wait(), (thrown) => thrown === error);
  }
});

Deno.test("Future: a scope that timed out leaves it as it was", () =>
  simulate(async () => {
    const future = new Future();
    const waitInScope = () =>
      scope((group) => range(3).forEach(() => group.execute(() => future.wait())));
    await assert.rejects(withTimeout(10, waitInScope), TimeoutError);
    assert.equal(future.resolve("late"), true);
    assert.equal(await future.wait(), "late");
  }));
