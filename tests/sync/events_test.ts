import assert from "node:assert/strict";
import { AutoResetEvent, Barrier, CountDownEvent, ManualResetEvent, Semaphore } from "@weft/weft";

Deno.test("an AutoResetEvent remembers one set", () => {
  const event = new AutoResetEvent(true);
  event.set();
  assert.deepEqual([event.isSet, event.tryWait(), event.tryWait()], [true, true, false]);
});

Deno.test("a ManualResetEvent lets its waiters through even if it is reset at once", async () => {
  const event = new ManualResetEvent();
  const waiting = event.wait();
  event.set();
  assert.deepEqual([event.tryWait(), event.tryWait()], [true, true]);
  event.reset();
  await waiting;
  assert.deepEqual([event.isSet, new ManualResetEvent(true).isSet], [false, true]);
});

Deno.test("a CountDownEvent counts to zero and stays there", () => {
  const event = new CountDownEvent(2);
  const seen = [1, 2, 3].map(() => (event.set(), [event.current, event.tryWait()]));
  assert.deepEqual(seen, [[1, false], [0, true], [0, true]]);
  assert.deepEqual([event.initial, new CountDownEvent(0).isSet], [2, true]);
});

Deno.test("a Semaphore's guard releases once", async () => {
  const semaphore = new Semaphore(2);
  {
    using permit = await semaphore.guard();
    assert.equal(semaphore.available, 1);
    permit[Symbol.dispose]();
  }
  assert.equal(semaphore.available, 2);
});

Deno.test("a Barrier names one leader in each round", async () => {
  const barrier = new Barrier(2);
  const rounds = await Promise.all([1, 2, 3, 4].map(() => barrier.wait()));
  assert.deepEqual(rounds, [false, true, false, true]);
});

Deno.test("a bad count is a RangeError that shows it", () => {
  for (const Type of [CountDownEvent, Semaphore, Barrier]) {
    for (const count of [-1, 1.5, NaN, Infinity, undefined]) {
      const message = new RegExp(`Cannot create ${Type.name}: .* received ${count}$`);
      assert.throws(() => new Type(count), { name: "RangeError", message });
    }
  }
  assert.throws(() => new Barrier(0), RangeError);
});
