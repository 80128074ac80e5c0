import assert from "node:assert/strict";
import { ConditionVariable, LockError, Mutex, sleepFor, thisFiber } from "@weft/weft";
import { explore, simulate } from "@weft/weft/testing";

/** A lock of the user's own, which does not pass its options on. */
function wrapped(mutex) {
  return { lock: () => mutex.lock(), tryLock: () => mutex.tryLock(), unlock: () => mutex.unlock() };
}

Deno.test("a timeout on the tick of notifyOne loses no notification", async () => {
  const outcomes = new Set();
  await explore(async (service) => {
    const [mutex, changed] = [new Mutex(), new ConditionVariable()];
    const wait = async (timeout) => {
      using lock = await mutex.guard();
      return await changed.wait(lock, { timeout });
    };
    const notifyAt = service.now() + 10;
    service.execute(() => sleepFor(10).then(() => changed.notifyOne()));
    const a = service.execute(async () => [await wait(10), await wait(50), service.now()]);
    await sleepFor(1);
    const b = service.execute(wait, 20);
    const [[isNotified, again, end], isOtherNotified] = await Promise.all([a, b]);
    assert.notEqual(isNotified, isOtherNotified);
    assert.deepEqual([again, end], [false, notifyAt + 50]);
    outcomes.add(isNotified);
  });
  assert.equal(outcomes.size, 2);
});

for (const [kind, lockOf] of [["Mutex", (mutex) => mutex], ["lock of the user's", wrapped]]) {
  Deno.test(`a cancelled wait holds its ${kind} again before it throws`, () =>
    simulate(async (service) => {
      const [mutex, changed] = [new Mutex(), new ConditionVariable()];
      const waiter = service.execute(async () => {
        await mutex.lock();
        await assert.rejects(changed.wait(lockOf(mutex)), /was cancelled/);
        await assert.rejects(changed.wait(lockOf(mutex)), /was cancelled/);
        mutex.unlock();
      });
      await sleepFor(1);
      await mutex.lock();
      waiter.cancel();
      await sleepFor(1);
      waiter.cancel();
      await sleepFor(1);
      assert.equal(waiter.isAlive, true);
      mutex.unlock();
      await waiter;
    }));
}

Deno.test("with until, one timeout covers all the waits and the last value is returned", () =>
  simulate(async (service) => {
    const [mutex, changed] = [new Mutex(), new ConditionVariable()];
    let count = 0;
    service.execute(async () => {
      while (true) await sleepFor(10).then(() => (count++, changed.notifyAll()));
    });
    using lock = await mutex.guard();
    const began = service.now();
    assert.equal(await changed.wait(lock, { until: () => true, timeout: 0 }), true);
    assert.equal(await changed.wait(lock, { until: () => count === 2 }), true);
    assert.equal(await changed.wait(lock, { until: () => false, timeout: 25 }), false);
    assert.equal(service.now() - began, 45);
    const late = () => service.now() - began === 47;
    assert.equal(await changed.wait(lock, { until: late, timeout: 2 }), true);
    assert.equal(lock.ownsLock, true);
  }));

Deno.test("a wait without the lock, or with another mutex, is a LockError", () =>
  simulate(async (service) => {
    const [mine, theirs, changed] = [new Mutex(), new Mutex(), new ConditionVariable()];
    await assert.rejects(changed.wait(mine), LockError);
    await assert.rejects(changed.wait(), TypeError);
    const other = service.execute(async () => {
      using lock = await theirs.guard();
      await changed.wait(lock);
    });
    await thisFiber.yield();
    using lock = await mine.guard();
    await assert.rejects(changed.wait(lock), /different mutex/);
    await assert.rejects(changed.wait(lock, { until: true }), /until must be a function/);
    changed.notifyOne();
    await other;
    assert.equal(await changed.wait(lock, { timeout: 1 }), false);
  }));
