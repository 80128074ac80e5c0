// The rarer ways between a task and its caller.
import assert from "node:assert/strict";
import {
  getCurrentService,
  ServiceStoppedError,
  sleepFor,
  thisFiber,
  ThreadChannel,
  transfer,
  WorkerError,
} from "@weft/weft";
import { range, testService, until } from "../../support/mod.ts";
import { cells, failure, reaches } from "./support.ts";

Deno.test("what a task is given", async (t) => {
  await using service = testService({ workers: 1 });

  await t.step("may hold shared objects in a Map or a Set", async () => {
    const channel = new ThreadChannel(1);
    const use = async (map, [channel]) => {
      await channel.push(7);
      return channel === map.get("out");
    };
    assert.ok(await service.async(use, new Map([["out", channel]]), new Set([channel])));
    assert.deepEqual(await channel.pop(), { status: "success", value: 7 });
  });

  await t.step("may be a bare ArrayBuffer that is moved", async () => {
    const buffer = new ArrayBuffer(9);
    assert.equal(await service.async((buffer) => buffer.byteLength, transfer(buffer)), 9);
    assert.ok(buffer.detached);
  });

  await t.step("arrives whole, however many or long its parts", async () => {
    for (const value of [range(5000), range(8).map(() => "é".repeat(200))]) {
      assert.deepEqual(await service.async((value) => value, value), value);
    }
  });

  await t.step("must make sense outside its module", async () => {
    const error = await failure(service.async(() => import.meta.url));
    assert.ok(error instanceof WorkerError);
    assert.match(error.message, /not self-contained; use asyncModule/);
  });
});

Deno.test("a callback that fails after its thread has died is reported", async () => {
  await using service = testService({ workers: 1 });
  const { promise, reject } = Promise.withResolvers();
  const task = service.async(
    (callback) => (callback(), (globalThis.Deno ?? process).exit(1)),
    () => promise,
  );
  assert.ok(await failure(task) instanceof WorkerError);
  reject(new Error("late"));
  await until(() => service.errors.length > 0);
  assert.deepEqual(service.errors.splice(0).map(String), ["Error: late"]);
});

Deno.test("a callback's failure that its thread dies without hearing is reported", async () => {
  await using service = testService({ workers: 1 });
  const gate = cells();
  let callee;
  const task = service.async(
    (callback, gate) => {
      callback();
      Atomics.wait(gate, 0, 0, 60_000);
      (globalThis.Deno ?? process).exit(1);
    },
    () => {
      callee = thisFiber.id;
      throw new Error("unheard");
    },
    gate,
  );
  const death = failure(task);
  await until(() => callee !== undefined);
  Atomics.store(gate, 0, 1);
  Atomics.notify(gate, 0);
  assert.ok(await death instanceof WorkerError);
  await service.run();
  assert.deepEqual(service.errors.splice(0).map(String), ["Error: unheard"]);
});

Deno.test("a task that cleans up under stop() can execute no fiber on the caller", async () => {
  await using service = testService({ workers: 1 });
  const flags = cells();
  const told = Promise.withResolvers();
  // This keeps stop() from going on to end the worker.
  service.execute(() => told.promise);
  service.async(
    (flags, tell) => {
      thisFiber.atExit(() => getCurrentService().execute(() => {}).join().catch(tell));
      Atomics.store(flags, 0, 1);
      return sleepFor(600_000);
    },
    flags,
    told.resolve,
  );
  await reaches(flags, 0, 1);
  service.stop({ timeout: 30_000 });
  await service.run();
  assert.ok(await told.promise instanceof ServiceStoppedError);
});

Deno.test("a cancelled task calls no callback", async () => {
  await using service = testService({ workers: 1 });
  const calls = [];
  const task = service.async((callback) => {
    try {
      thisFiber.cancel();
    } catch {
      return callback().catch((error) => error.name);
    }
  }, () => void calls.push("called"));
  assert.equal(await task, "FiberInterruptedError");
  assert.deepEqual(calls, []);
});
