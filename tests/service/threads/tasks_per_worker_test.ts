import assert from "node:assert/strict";
import { getThreadId, Service, sleepFor, thisFiber, ThreadChannel, WorkerError } from "@weft/weft";
import { range, testService, until } from "../../support/mod.ts";
import { cells, failure, meet, reaches } from "./support.ts";

/** A task that counts itself in cell 0, and ends when cell 1 is set. */
const held = async (flags, _ballast) => {
  Atomics.add(flags, 0, 1);
  while (Atomics.load(flags, 1) === 0) await sleepFor(1);
  return getThreadId();
};

Deno.test("with tasksPerWorker", async (t) => {
  await using service = testService({ workers: 2, tasksPerWorker: 10 });

  await t.step("an idle worker is used first, also one that has yet to start", async () => {
    await service.async(() => {});
    for (const _ of range(20)) assert.equal(new Set(await meet(service, 2)).size, 2);
  });

  await t.step("that many tasks wait on each worker at once, and no more", async () => {
    const flags = cells();
    const tasks = range(21).map((n) => service.async(held, flags, new Uint8Array(n % 2 << 20)));
    await reaches(flags, 0, 20);
    await sleepFor(30);
    assert.equal(flags[0], 20);
    Atomics.store(flags, 1, 1);
    await Promise.all(tasks);
  });

  await t.step("tasks on one worker can wait for each other", async () => {
    const channel = new ThreadChannel(1);
    const popping = service.async({ pin: "a" }, (channel) => channel.valuePop(), channel);
    service.async({ pin: "a" }, (channel) => channel.push(7), channel);
    assert.equal(await popping, 7);
  });

  await t.step("an interruption reaches its own task alone", async () => {
    const flags = cells();
    const tasks = range(3).map(() => service.async({ pin: "a" }, held, flags));
    await reaches(flags, 0, 3);
    tasks[1].cancel();
    await service.async({ pin: "a" }, () => {});
    Atomics.store(flags, 1, 1);
    assert.equal(await tasks[0], await tasks[2]);
  });

  await t.step("a task that ignores its interruption does not cost the others theirs", async () => {
    const flags = cells();
    const patient = service.async({ pin: "a" }, held, flags);
    const deaf = (flags) => new Promise(() => Atomics.add(flags, 0, 1));
    const givenUp = service.async({ pin: "a" }, deaf, flags);
    await reaches(flags, 0, 2);
    const where = () => service.async({ pin: "a" }, () => getThreadId());
    const first = await where();
    givenUp.cancel();
    await until(async () => await where() !== first);
    Atomics.store(flags, 1, 1);
    assert.equal(await patient, first);
  });

  await t.step("a worker that exits fails the tasks that it holds, and no others", async () => {
    const flags = cells();
    const lost = failure(service.async({ pin: "a" }, held, flags));
    const spared = service.async({ pin: "b" }, held, flags);
    await reaches(flags, 0, 2);
    await failure(service.async({ pin: "a" }, () => (globalThis.Deno ?? process).exit(1)));
    assert.ok(await lost instanceof WorkerError);
    Atomics.store(flags, 1, 1);
    await spared;
  });

  await t.step("stop() waits for the clean-up of every task", async () => {
    const flags = cells();
    const task = (flags) => {
      thisFiber.atExit(() => sleepFor(20).then(() => Atomics.add(flags, 1, 1)));
      Atomics.add(flags, 0, 1);
      return sleepFor(600_000);
    };
    for (const _ of range(12)) service.async(task, flags);
    await reaches(flags, 0, 12);
    service.stop({ timeout: 30_000 });
    await service.run();
    assert.equal(flags[1], 12);
  });
});

Deno.test("a worker that waits for a large job claims no task behind it", async () => {
  await using service = testService({ workers: 2, tasksPerWorker: 10 });
  await meet(service, 2);
  const flags = cells();
  // The first to start blocks its worker until all the others have run.
  const work = (flags, _ballast) => {
    if (Atomics.add(flags, 0, 1) === 0) { while (Atomics.load(flags, 1) === 0); }
  };
  const tasks = range(10).map(() => service.async(work, flags, new Uint8Array(1 << 20)));
  try {
    await reaches(flags, 0, 10);
  } finally {
    Atomics.store(flags, 1, 1);
  }
  await Promise.all(tasks);
});

Deno.test("stop() waits for a task beside one that was slow to heed its interruption", async () => {
  await using service = testService({ workers: 1, tasksPerWorker: 2 });
  const [slow, healthy] = [cells(), cells()];
  const deaf = (flags) => (thisFiber.disableInterruption(), eval(flags.body)(flags.cells));
  const givenUp = service.async(deaf, { cells: slow, body: String(held) });
  service.async((flags) => {
    thisFiber.atExit(() => sleepFor(50).then(() => Atomics.store(flags, 1, 1)));
    return sleepFor(600_000, void Atomics.store(flags, 0, 1));
  }, healthy);
  await Promise.all([reaches(slow, 0, 1), reaches(healthy, 0, 1)]);
  givenUp.cancel();
  // Both places are taken, so this runs only once the worker has been replaced.
  await service.async(() => {});
  Atomics.store(slow, 1, 1);
  service.stop({ timeout: 30_000 });
  await service.run();
  assert.equal(healthy[1], 1);
});

Deno.test("a thousand tasks can wait on one worker", async () => {
  await using service = testService({ workers: 1, tasksPerWorker: 1000 });
  const gate = new ThreadChannel(1);
  const flags = cells();
  const wait = (gate, flags) => (Atomics.add(flags, 0, 1), gate.pop());
  const tasks = range(1000).map(() => service.async(wait, gate, flags));
  await reaches(flags, 0, 1000);
  gate.close();
  await Promise.all(tasks);
});

Deno.test("tasksPerWorker is checked", () => {
  assert.throws(() => new Service({ tasksPerWorker: 0 }), /tasksPerWorker must be an integer/);
});
