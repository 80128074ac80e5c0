// When a thread ends, and when what it held is given away.
import assert from "node:assert/strict";
import {
  getCurrentService,
  popFrom,
  select,
  sleepFor,
  startThreads,
  ThreadChannel,
  ThreadMutex,
} from "@weft/weft";
import { delay, runScript, testService, until } from "../../support/mod.ts";
import { cells, fixture, reaches } from "./support.ts";

const start = (service, body, ...args) =>
  startThreads(service, fixture("thread.ts"), { count: 1, args: [String(body), ...args] });

Deno.test("a thread ends when its own service is stopped, whatever it has left", async () => {
  await using service = testService();
  const flags = cells();
  await start(service, (service, flags) => {
    Atomics.add(flags, 0, 1);
    setInterval(() => {}, 1000);
    setTimeout(() => service.stop(), 20);
  }, flags);
  let hasEnded = false;
  service.run().then(() => hasEnded = true);
  await until(() => hasEnded);
  assert.equal(flags[0], 1);
});

const READERS = {
  "a stream": (_service, jobs, done) => {
    jobs.readable.pipeTo(new WritableStream({ write: (job) => void done.tryPush(job) }));
  },
  "a pop outside any fiber": (_service, jobs, done) => {
    setTimeout(async () => {
      for await (const job of jobs) done.tryPush(job);
    });
  },
  "a select": (_service, jobs, done) => {
    setTimeout(async () => {
      for (let it; (it = await select({ a: popFrom(jobs) })).status === "success";) {
        done.tryPush(it.value);
      }
    });
  },
};
for (const [name, reader] of Object.entries(READERS)) {
  Deno.test(`${name} that waits on a ThreadChannel keeps its thread alive`, async () => {
    await using service = testService();
    const [jobs, done] = [new ThreadChannel(1), new ThreadChannel(1)];
    await start(service, reader, jobs, done);
    for (const job of [1, 2, 3]) {
      await jobs.push(job);
      assert.equal(await done.valuePop({ timeout: 20_000 }), job);
      await delay(50);
    }
  });
}

Deno.test("a wait keeps the main thread alive while another could end it, and no longer", async () => {
  const source = `import { Service, ThreadChannel } from "@weft/weft";
    const [service, lines] = [new Service(), new ThreadChannel(1)];
    (async () => {
      for await (const line of lines) (console.log(line), service.stop());
    })();
    service.async((lines) => void setTimeout(() => lines.push("late"), 200), lines);`;
  const { code, stdout } = await runScript(source, ["--allow-read"], { limit: 20_000 });
  assert.deepEqual([code, stdout], [0, "late\n"]);
});

Deno.test("waiting on idle shared objects wakes nothing", async () => {
  const { stdout } = await runScript(`
    import { Service, ThreadChannel, ThreadMutex } from "@weft/weft";
    await using service = new Service();
    for (let n = 0; n < 500; n++) {
      const mutex = new ThreadMutex();
      mutex.tryLock();
      service.execute(() => mutex.lock());
      service.execute(() => new ThreadChannel(1, { maxItemSize: 8 }).pop());
    }
    const delay = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    while (service.dump().some(({ state }) => state !== "waiting")) await delay(10);
    await delay(50);
    let looks = 0;
    const { compareExchange } = Atomics;
    Atomics.compareExchange = (...args) => (looks++, compareExchange(...args));
    await delay(300);
    console.log(looks);`);
  assert.equal(stdout, "0\n");
});

Deno.test("a lock stays with a task whose thread's parent has crashed, until it stops", async () => {
  await using service = testService();
  const [mutex, flags] = [new ThreadMutex(), cells()];
  await start(
    service,
    (service, mutex, flags) => {
      if (Atomics.add(flags, 2, 1) > 0) return;
      const hold = async (mutex, flags) => {
        await mutex.lock();
        Atomics.store(flags, 0, 1);
        Atomics.wait(flags, 1, 0, 60_000);
        // It never unlocks: the runtime ends this thread when it returns to its event loop.
        await sleepFor(600_000);
      };
      service.async(hold, mutex, flags);
      setInterval(() => Atomics.load(flags, 0) === 1 && (globalThis.Deno ?? process).exit(1), 2);
    },
    mutex,
    flags,
  );
  await reaches(flags, 2, 2);
  assert.equal(service.errors.splice(0).length, 1);
  await assert.rejects(mutex.lock({ timeout: 200 }), { name: "TimeoutError" });
  const locking = mutex.lock({ timeout: 20_000 });
  Atomics.store(flags, 1, 1);
  Atomics.notify(flags, 1);
  await locking;
});

Deno.test("the lock of a task whose thread's parent has crashed is free only once it has stopped", async () => {
  await using service = testService();
  const [mutex, flags] = [new ThreadMutex(), cells()];
  await start(
    service,
    (service, mutex, flags) => {
      if (Atomics.add(flags, 2, 1) > 0) return;
      // Node and Bun end this loop with the parent. On Deno it runs to its end.
      const hold = async (mutex, flags) => {
        await mutex.lock();
        for (const end = Date.now() + 1500; Date.now() < end;) Atomics.add(flags, 0, 1);
        await sleepFor(600_000);
      };
      service.async(hold, mutex, flags);
      setInterval(() => Atomics.load(flags, 0) !== 0 && (globalThis.Deno ?? process).exit(1), 2);
    },
    mutex,
    flags,
  );
  await reaches(flags, 0, 1);
  await mutex.lock({ timeout: 20_000 });
  const steps = Atomics.load(flags, 0);
  await delay(100);
  assert.equal(Atomics.load(flags, 0), steps);
  await reaches(flags, 2, 2);
  assert.equal(service.errors.splice(0).length, 1);
});

Deno.test("threads that start threads leave no port behind", async () => {
  await using service = testService();
  const nested = (service) => service.async(() => getCurrentService().async(() => 1));
  await start(service, nested);
});

Deno.test("a value that cannot be read fails one pop, and the channel goes on", async () => {
  const channel = new ThreadChannel(8);
  const waiting = channel.pop();
  const Original = BigInt64Array;
  const value = new BigInt64Array(1);
  // As on a thread that cannot make the value.
  globalThis.BigInt64Array = undefined;
  try {
    for (const each of [value, value, value, "next"]) channel.tryPush(each);
    const expected = { name: "TypeError", message: /cannot be read, and is dropped/ };
    await assert.rejects(waiting, expected);
    await assert.rejects(channel.valuePop(), expected);
    await assert.rejects(select({ a: popFrom(channel) }), expected);
    assert.equal(await channel.valuePop(), "next");
  } finally {
    globalThis.BigInt64Array = Original;
  }
});
