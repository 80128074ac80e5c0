// The pool outlives whatever its tasks do.
import assert from "node:assert/strict";
import { getThreadId, WorkerError } from "@weft/weft";
import { range, testService, until } from "../../support/mod.ts";
import { failure, meet, runMixedTasks } from "./support.ts";

Deno.test("tasks that end their worker fail alone, and the queued ones finish", async () => {
  await using service = testService({ workers: 1 });
  const double = (n) => service.async({ pin: n % 2 ? "odd" : undefined }, (n) => 2 * n, n);
  const before = range(100).map(double);
  const closed = failure(service.async(() => (self.close ?? process.exit)()));
  const between = range(100).map(double);
  const exited = failure(
    service.async({ name: "quitter", pin: "odd" }, () => (globalThis.Deno ?? process).exit(7)),
  );
  const after = range(100).map(double);
  for (const tasks of [before, between, after]) {
    assert.deepEqual(await Promise.all(tasks), range(100).map((n) => 2 * n));
  }
  assert.ok(await closed instanceof WorkerError && await exited instanceof WorkerError);
  assert.match((await exited).message, /"quitter".*code 7/);
});

Deno.test("a stray rejection or a timer that throws is reported once, and harms nobody", async () => {
  await using service = testService({ workers: 1 });
  const thread = await service.async(() => {
    Promise.reject(new RangeError("stray"));
    setTimeout(() => {
      throw new TypeError("timer");
    });
    return getThreadId();
  });
  await until(() => service.errors.length >= 2);
  assert.equal(await service.async(() => getThreadId()), thread);
  service.stop();
  await service.run();
  const reported = service.errors.splice(0).map(String).sort();
  assert.deepEqual(reported, ["RangeError: stray", "TypeError: timer"]);
});

Deno.test("a worker that exits while it is idle is replaced", async () => {
  await using service = testService({ workers: 1 });
  const gone = Promise.withResolvers();
  const channel = new BroadcastChannel(crypto.randomUUID());
  channel.onmessage = gone.resolve;
  const first = await service.async((name) => {
    setTimeout(
      () => (new BroadcastChannel(name).postMessage(0),
        setTimeout((globalThis.Deno ?? process).exit, 5)),
      5,
    );
    return getThreadId();
  }, channel.name);
  await gone.promise;
  channel.close();
  // A task that happens to be running at the exit is lost with the worker.
  const where = () => service.async(() => getThreadId()).catch(() => first);
  await until(async () => await where() !== first);
});

Deno.test("a mix of tasks each settle once, and the pool is at full size afterwards", async () => {
  await using service = testService({ workers: 2 });
  await runMixedTasks(service, 600, 2);
  assert.equal(new Set(await meet(service, 2)).size, 2);
});
