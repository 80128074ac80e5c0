import assert from "node:assert/strict";
import { LockError, Mutex, UniqueLock } from "@weft/weft";

Deno.test("a UniqueLock defers, tries or adopts, and unlocks only what it owns", async () => {
  const mutex = new Mutex();
  {
    using deferred = new UniqueLock(mutex, "defer");
    assert.deepEqual([deferred.ownsLock, mutex.isLocked], [false, false]);
    await deferred.lock();
    new UniqueLock(mutex, "try")[Symbol.dispose]();
    assert.deepEqual([deferred.ownsLock, mutex.isLocked], [true, true]);
    deferred.unlock();
    assert.equal(deferred.tryLock(), true);
  }
  assert.equal(mutex.tryLock(), true);
  new UniqueLock(mutex, "adopt")[Symbol.dispose]();
  assert.equal(mutex.isLocked, false);
});

Deno.test("move, swap and release pass the lock on", async () => {
  const [mutex, other] = [new Mutex(), new Mutex()];
  using first = await mutex.guard();
  using second = first.move();
  assert.deepEqual([first.ownsLock, first.mutex, second.ownsLock], [false, undefined, true]);
  using third = new UniqueLock(other, "defer");
  third.swap(second);
  assert.ok(third.mutex === mutex && third.ownsLock && second.mutex === other && !second.ownsLock);
  assert.equal(third.release(), mutex);
  assert.deepEqual([third.ownsLock, mutex.isLocked], [false, true]);
});

Deno.test("a UniqueLock that gives up its mutex while it waits does not keep it locked", async () => {
  const mutex = new Mutex();
  mutex.tryLock();
  const lock = new UniqueLock(mutex, "defer");
  const locking = lock.lock();
  lock.release();
  mutex.unlock();
  await assert.rejects(locking, LockError);
  assert.equal(mutex.isLocked, false);
});

Deno.test("misuse of a UniqueLock names its cause", async () => {
  const lock = new UniqueLock(new Mutex(), "try");
  await assert.rejects(lock.lock(), /already owns/);
  assert.throws(() => lock.tryLock(), LockError);
  lock.release();
  assert.throws(() => lock.unlock(), /does not own/);
  await assert.rejects(lock.lock(), /no mutex/);
  assert.throws(() => new UniqueLock(new Mutex()), /mode must be.*mutex.guard\(\)/);
  assert.throws(() => new UniqueLock(undefined, "try"), TypeError);
});
