// What every mutex does, on one thread.
import assert from "node:assert/strict";
import {
  ConditionVariable,
  FiberInterruptedError,
  LockError,
  ManualResetEvent,
  sleepFor,
  thisFiber,
  TimeoutError,
  UniqueLock,
} from "@weft/weft";
import { parked, range, testService } from "../support/mod.ts";

const CHECKS = {
  async "one fiber holds it at a time, in order of arrival"(mutex, service) {
    const events = [];
    await Promise.all(
      range(20).map((n) =>
        service.execute(async () => {
          using _lock = await mutex.guard();
          events.push(n);
          await (n % 2 ? thisFiber.yield() : sleepFor(0.1));
          events.push(n);
        })
      ),
    );
    assert.deepEqual(events, range(20).flatMap((n) => [n, n]));
    assert.equal(mutex.isLocked, false);
  },

  "tryLock takes it only when it is free"(mutex) {
    assert.deepEqual([mutex.isLocked, mutex.tryLock()], [false, true]);
    assert.deepEqual([mutex.isLocked, mutex.tryLock()], [true, false]);
    mutex.unlock();
    assert.equal(mutex.tryLock(), true);
  },

  async "after its waiters have timed out, it is free in the tick of the unlock"(mutex, service) {
    await mutex.lock();
    const waiters = [1, 2].map((timeout) => service.execute(() => mutex.lock({ timeout })));
    await Promise.all(waiters.map((fiber) => assert.rejects(fiber.join(), TimeoutError)));
    mutex.unlock();
    assert.equal(mutex.tryLock(), true);
  },

  async "an unlock hands it to the waiter, not to a newcomer"(mutex, service) {
    await mutex.lock();
    const waiter = service.execute(async () => (await mutex.guard()).unlock());
    await parked(waiter);
    mutex.unlock();
    assert.equal(mutex.tryLock(), false);
    await waiter;
    assert.equal(mutex.tryLock(), true);
  },

  async "only its holder may unlock it"(mutex, service) {
    assert.throws(() => mutex.unlock(), { name: "LockError", message: /not locked/ });
    const gate = new ManualResetEvent();
    const holder = service.execute({ name: "keeper" }, async () => {
      using _lock = await mutex.guard();
      await gate.wait();
    });
    await parked(holder);
    assert.throws(() => mutex.unlock(), { name: "LockError", message: /"keeper" holds it/ });
    await assert.rejects(service.execute(() => mutex.unlock()).join(), LockError);
    assert.equal(mutex.isLocked, true);
    gate.set();
    await holder;
  },

  async "it is not recursive"(mutex, service) {
    await service.execute(async () => {
      using _lock = await mutex.guard();
      await assert.rejects(mutex.lock({ timeout: 1 }), TimeoutError);
    });
    assert.equal(mutex.isLocked, false);
  },

  async "one fiber can wait for it twice at once"(mutex, service) {
    const turn = async () => (await mutex.guard()).unlock();
    await service.execute(() => Promise.all([turn(), turn(), turn()]));
    assert.equal(mutex.isLocked, false);
  },

  async "a guard unlocks when its fiber is cancelled"(mutex, service) {
    const holder = service.execute(async () => {
      using lock = await mutex.guard();
      assert.ok(lock instanceof UniqueLock && lock.ownsLock && lock.mutex === mutex);
      await sleepFor(60_000);
    });
    await parked(holder);
    const waiter = service.execute(async () => (await mutex.guard()).unlock());
    await parked(waiter);
    assert.equal(service.dump().find(({ id }) => id === waiter.id).blockedBy, holder.id);
    holder.cancel();
    await assert.rejects(holder.join(), FiberInterruptedError);
    await waiter;
  },

  async "a condition variable takes it back, also on interruption"(mutex, service) {
    const waiter = service.execute(async () => {
      using lock = await mutex.guard();
      await assert.rejects(new ConditionVariable().wait(lock), FiberInterruptedError);
      return lock.ownsLock;
    });
    await parked(waiter);
    await mutex.lock();
    waiter.cancel();
    await parked(waiter);
    mutex.unlock();
    assert.equal(await waiter, true);
    assert.equal(mutex.isLocked, false);
  },
};

export function holdToMutexContract(Class) {
  for (const [title, check] of Object.entries(CHECKS)) {
    Deno.test(`${Class.name}: ${title}`, async () => {
      await using service = testService();
      await check(new Class(), service);
    });
  }
}
