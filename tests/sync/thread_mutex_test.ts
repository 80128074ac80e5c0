import assert from "node:assert/strict";
import { LockError, sleepFor, ThreadMutex, TimeoutError, WorkerError } from "@weft/weft";
import { holdToGuarantees, row } from "../support/guarantees.ts";
import { range, testService } from "../support/mod.ts";
import { cells, failure, reaches } from "../service/threads/support.ts";
import { holdToMutexContract } from "./mutex_contract.ts";

holdToMutexContract(ThreadMutex);

function locked() {
  const mutex = new ThreadMutex();
  mutex.tryLock();
  return mutex;
}

holdToGuarantees({
  "ThreadMutex.lock": row(locked, (m, o) => m.lock(o), (m) => m.unlock()),
  "ThreadMutex.guard": row(locked, (m, o) => m.guard(o), (m) => m.unlock(), {
    shown: "ThreadMutex.lock",
  }),
});

Deno.test("ThreadMutex across threads", async (t) => {
  await using service = testService({ workers: 3 });

  /** Starts a task that waits for the mutex, and then notes its turn. */
  async function queueUp(mutex, turns) {
    const flags = cells();
    const task = service.async(
      async (mutex, turns, flags) => {
        const locking = mutex.guard();
        Atomics.store(flags, 0, 1);
        const lock = await locking;
        const turn = ++turns[0];
        // Node 22 has no `using`, and what a compiler puts in its place cannot reach a task.
        lock[Symbol.dispose]();
        return turn;
      },
      mutex,
      turns,
      flags,
    );
    await reaches(flags, 0, 1);
    return { task };
  }

  await t.step("no update is lost", async () => {
    const [mutex, total] = [new ThreadMutex(), cells()];
    const add = async (mutex, total) => {
      for (let n = 0; n < 300; n++) {
        const lock = await mutex.guard();
        const before = total[0];
        if (n % 20 === 0) await sleepFor(0.05);
        total[0] = before + 1;
        lock[Symbol.dispose]();
      }
    };
    await Promise.all([...range(3).map(() => service.async(add, mutex, total)), add(mutex, total)]);
    assert.equal(total[0], 1200);
  });

  await t.step("threads are served in order, and one that is interrupted leaves", async () => {
    const [mutex, turns] = [locked(), cells()];
    const queued = [];
    for (const _ of range(3)) queued.push((await queueUp(mutex, turns)).task);
    queued[1].cancel();
    // The cancelled task's worker is the only one that can run this.
    await service.async(() => {});
    mutex.unlock();
    using _last = await mutex.guard();
    assert.deepEqual([await queued[0], await queued[2], turns[0]], [1, 2, 2]);
  });

  await t.step("another thread cannot unlock it, and times out on it", async () => {
    const mutex = locked();
    const error = await failure(service.async((mutex) => mutex.unlock(), mutex));
    assert.ok(error instanceof LockError);
    assert.match(error.message, /thread 0 holds it/);
    const waiting = service.async((mutex) => mutex.lock({ timeout: 1 }), mutex);
    await assert.rejects(waiting.join(), TimeoutError);
    mutex.unlock();
    assert.equal(mutex.tryLock(), true);
  });

  await t.step("a holder that dies passes it on", async () => {
    const [mutex, turns, flags] = [new ThreadMutex(), cells(), cells()];
    const dying = failure(service.async(
      async (mutex, flags) => {
        await mutex.lock();
        Atomics.store(flags, 0, 1);
        while (Atomics.load(flags, 1) === 0) await sleepFor(1);
        (globalThis.Deno ?? process).exit(1);
      },
      mutex,
      flags,
    ));
    await reaches(flags, 0, 1);
    const { task } = await queueUp(mutex, turns);
    const here = mutex.guard();
    Atomics.store(flags, 1, 1);
    assert.equal(await task, 1);
    (await here).unlock();
    assert.ok(await dying instanceof WorkerError);
  });

  await t.step("tryLock gets past a holder and a waiter that have died", async () => {
    const mutex = new ThreadMutex();
    await failure(
      service.async(
        (mutex) => (mutex.tryLock(), mutex.lock(), (self.close ?? process.exit)()),
        mutex,
      ),
    );
    assert.equal(mutex.tryLock(), true);
  });

  await t.step("it comes back as the same object, and one made in a task works here", async () => {
    const mutex = new ThreadMutex();
    const [same, made] = await service.async(({ all: [it] }) => [it, new it.constructor()], {
      all: [mutex],
    });
    assert.equal(same, mutex);
    assert.ok(made instanceof ThreadMutex && made.tryLock() && !mutex.isLocked);
  });
});
