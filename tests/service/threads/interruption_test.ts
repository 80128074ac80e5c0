import assert from "node:assert/strict";
import {
  continueWith,
  FiberInterruptedError,
  getThreadId,
  sleepFor,
  thisFiber,
  TimeoutError,
} from "@weft/weft";
import { delay, parked, range, testService, until } from "../../support/mod.ts";
import { cells, failure, fixture, meet, occupy, reaches } from "./support.ts";

const isInterruptionOf = (task) => (error) =>
  error instanceof FiberInterruptedError && error.fiberId === task.id;

Deno.test("interrupting a task", async (t) => {
  await using service = testService({ workers: 1 });

  await t.step("drops it if it is queued, however it is ended", async () => {
    using busy = await occupy(service);
    const ran = cells();
    const controller = new AbortController();
    const start = (options) => service.async(options, (ran) => ran[0]++, ran);
    start({}).cancel();
    const tasks = range(400).map(() => start({}));
    const aborted = failure(start({ signal: controller.signal }));
    await assert.rejects(start({ timeout: 1 }).join(), TimeoutError);
    await assert.rejects(start({ deadline: new Date(0) }).join(), TimeoutError);
    await parked(...tasks);
    assert.equal(service.dump().at(-1).waitingFor, "Service.async");
    controller.abort("why");
    for (const task of tasks) task.interrupt();
    await assert.rejects(tasks[0].join(), isInterruptionOf(tasks[0]));
    assert.equal(await aborted, "why");
    busy.release();
    assert.equal(await start({}), 0);
  });

  const running = {
    "in a wait": () => sleepFor(600_000),
    "in a synchronous loop": () => {
      while (true) thisFiber.interruptionPoint();
    },
  };
  for (const [where, body] of Object.entries(running)) {
    await t.step(`throws ${where}, and its clean-up runs`, async () => {
      const flags = cells();
      const task = service.async(
        async (flags, body) => {
          try {
            Atomics.store(flags, 0, 1);
            await eval(body)();
          } catch (error) {
            // One interruption is one error, so clean-up can wait.
            await sleepFor(1);
            Atomics.store(flags, 1, error.name === "FiberInterruptedError" ? 1 : 0);
            throw error;
          }
        },
        flags,
        String(body),
      );
      await reaches(flags, 0, 1);
      task.interrupt();
      await assert.rejects(task.join(), isInterruptionOf(task));
      await reaches(flags, 1, 1);
    });
  }

  await t.step("throws in a synchronous loop inside nested scopes", async () => {
    const flags = cells();
    const task = service.asyncModule(fixture("work.ts")).spinInScopes(flags);
    await reaches(flags, 0, 1);
    task.cancel();
    await reaches(flags, 1, 1);
  });

  await t.step("by a signal or a timeout cancels it", async () => {
    const flags = cells();
    const controller = new AbortController();
    const ended = failure(service.async({ signal: controller.signal }, async (flags) => {
      Atomics.store(flags, 0, 1);
      for (let n = 0; n < 3; n++) await sleepFor(600_000).catch(() => Atomics.add(flags, 1, 1));
    }, flags));
    await reaches(flags, 0, 1);
    controller.abort();
    await Promise.all([ended, reaches(flags, 1, 3)]);
  });

  await t.step("ends a chain of continuations", async () => {
    const steps = cells();
    const task = service.async((steps) => (steps[0]++, continueWith(steps)), steps);
    await reaches(steps, 0, 3);
    task.cancel();
    const count = () => service.async((steps) => steps[0], steps);
    assert.equal(await count(), await count());
  });

  await t.step("from inside is no failure", async () => {
    const task = service.async(() => thisFiber.cancel());
    await task.wait();
    await delay(1);
    await assert.rejects(task.join(), isInterruptionOf(task));
  });

  await t.step("does not lose a failure of its clean-up", async () => {
    const flags = cells();
    const task = service.async((flags) => {
      Atomics.store(flags, 0, 1);
      return sleepFor(600_000).catch(() => Promise.reject(new Error("clean-up")));
    }, flags);
    await reaches(flags, 0, 1);
    task.cancel();
    await until(() => service.errors.length > 0);
    assert.deepEqual(service.errors.splice(0).map(String), ["Error: clean-up"]);
  });
});

Deno.test("a task that spins is timed out, and the next one runs", async () => {
  await using service = testService({ workers: 1 });
  const first = await service.async(() => getThreadId());
  const flags = cells();
  const controller = new AbortController();
  const spinning = failure(service.async({ signal: controller.signal }, (flags) => {
    Atomics.store(flags, 0, 1);
    while (Atomics.load(flags, 1) === 0);
  }, flags));
  try {
    await reaches(flags, 0, 1);
    controller.abort(new TimeoutError());
    assert.ok(await spinning instanceof TimeoutError);
    const second = await service.async(() => getThreadId());
    assert.notEqual(second, first);
    Atomics.store(flags, 1, 1);
    // The worker that has come back takes no more tasks.
    const later = await Promise.all(range(200).map(() => service.async(() => getThreadId())));
    assert.deepEqual(new Set(later), new Set([second]));
  } finally {
    Atomics.store(flags, 1, 1);
  }
});

Deno.test("stuck workers are replaced up to a cap, and then as they end", async () => {
  await using service = testService({ workers: 4 });
  using gates = new DisposableStack();
  const stick = async () => {
    const stuck = await Promise.all(range(4).map(() => occupy(service)));
    for (const each of stuck) gates.use(each).task.cancel();
    return stuck;
  };
  const replaced = await stick();
  await stick();
  await assert.rejects(service.async({ timeout: 800 }, () => {}).join(), TimeoutError);
  for (const each of replaced) each.release();
  assert.equal(new Set(await meet(service, 4)).size, 4);
});

Deno.test("stop() cancels a running task, and waits for its clean-up", async () => {
  await using service = testService({ workers: 1 });
  const flags = cells();
  const tasks = range(3).map(() =>
    service.async((flags) => {
      thisFiber.atExit(() => sleepFor(30).then(() => Atomics.add(flags, 1, 1)));
      Atomics.add(flags, 0, 1);
      return sleepFor(600_000);
    }, flags)
  );
  await reaches(flags, 0, 1);
  service.stop({ timeout: 30_000 });
  await service.run();
  assert.deepEqual([flags[0], flags[1]], [1, 1]);
  for (const task of tasks) await assert.rejects(task.join(), isInterruptionOf(task));
});

Deno.test("stop() ends within its timeout although a task does not, and names it", async () => {
  await using service = testService({ workers: 3 });
  using givenUp = await occupy(service, { name: "given up" });
  using _busy = await occupy(service, { name: "blocked" });
  const flags = cells();
  service.async({ name: "deaf" }, (flags) => new Promise(() => Atomics.store(flags, 0, 1)), flags);
  await reaches(flags, 0, 1);
  service.async({ name: "queued" }, () => {});
  givenUp.task.cancel();
  service.stop({ timeout: 20 });
  await service.run();
  assert.equal(service.size, 0);
  const [error, ...others] = service.errors.splice(0);
  assert.ok(error instanceof TimeoutError);
  assert.match(error.message, /tasks still running: "blocked", "deaf"\./);
  assert.deepEqual(others, []);
});

Deno.test("stop() does not spend its timeout on a task that was given up before", async () => {
  await using service = testService({ workers: 1 });
  using busy = await occupy(service);
  busy.task.cancel();
  service.stop({ timeout: 600_000 });
  let isStopped = false;
  service.run().then(() => isStopped = true);
  await until(() => isStopped);
});

Deno.test("stop() reaches workers that are still starting", async () => {
  await using service = testService({ workers: 3 });
  await parked(...range(3).map(() => service.async(() => sleepFor(600_000))));
  service.stop({ timeout: 600_000 });
  let isStopped = false;
  service.run().then(() => isStopped = true);
  await until(() => isStopped);
});
