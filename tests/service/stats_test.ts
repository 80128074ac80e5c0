import assert from "node:assert/strict";
import { ManualResetEvent, scope, Service, sleepFor, ThreadChannel } from "@weft/weft";
import { watchLoopDelay } from "../../service/_core/mod.ts";
import { until } from "../support/mod.ts";

Deno.test("stats() counts the fibers that are alive, ready, started and failed", async () => {
  await using service = new Service({ onError() {} });
  const event = new ManualResetEvent();
  const waiter = service.execute(() => event.wait());
  const cancelled = service.execute(() => event.wait());
  const failing = service.execute(() => Promise.reject(new Error("planted")));
  assert.deepEqual(service.stats().fibers, { alive: 3, ready: 3, started: 3, failed: 0 });
  await failing.wait();
  assert.deepEqual(service.stats().fibers, { alive: 2, ready: 0, started: 3, failed: 1 });
  cancelled.cancel();
  event.set();
  assert.equal(service.stats().fibers.ready, 2);
  await Promise.all([waiter.wait(), cancelled.wait()]);
  assert.deepEqual(service.stats(), {
    fibers: { alive: 0, ready: 0, started: 3, failed: 1 },
    tasks: { queued: 0, running: 0, completed: 0, workers: 0 },
  });
});

Deno.test("a ready fiber that moves is counted by the service that has it", async () => {
  await using first = new Service({ autoStart: false });
  await using second = new Service({ autoStart: false });
  const fiber = first.execute(() => {});
  fiber.detach();
  second.attach(fiber);
  assert.deepEqual(first.stats().fibers, { alive: 0, ready: 0, started: 1, failed: 0 });
  assert.deepEqual(second.stats().fibers, { alive: 1, ready: 1, started: 0, failed: 0 });
  await second.run();
  assert.equal(second.stats().fibers.ready, 0);
});

Deno.test("stats() follows tasks from the queue to their end", async () => {
  await using service = new Service({ workers: 1 });
  const gate = new ThreadChannel(1);
  const first = service.async((gate) => gate.pop().then(() => {}), gate);
  const others = Array.from({ length: 1000 }, (_, n) => service.async((n) => n, n));
  const failing = service.async(() => Promise.reject(new Error("planted")));
  await until(() => service.stats().tasks.running === 1 && service.stats().fibers.ready === 0);
  assert.deepEqual(service.stats().tasks, { queued: 1001, running: 1, completed: 0, workers: 1 });
  others.pop().cancel();
  assert.equal(service.stats().tasks.queued, 1000);
  gate.close();
  await Promise.all([first, ...others, assert.rejects(failing.join(), /planted/)]);
  assert.deepEqual(service.stats().tasks, { queued: 0, running: 0, completed: 1001, workers: 1 });
});

Deno.test("dump() gives the parent of each fiber that has one", async () => {
  await using service = new Service();
  const root = service.execute(() => scope((group) => group.execute(sleepFor, 60_000)));
  await until(() => service.size === 3);
  assert.deepEqual(service.dump().map(({ parent }) => parent), [undefined, root.id, root.id]);
  assert.ok(!("parent" in service.dump()[0]));
});

Deno.test("the loop's delay is sampled for each watcher until it leaves", async () => {
  const [early, late] = [[], []];
  const first = watchLoopDelay((delay) => early.push(delay));
  using _second = watchLoopDelay((delay) => late.push(delay));
  for (const end = performance.now() + 60; performance.now() < end;);
  await until(() => early.length > 0);
  assert.ok(early[0] >= 50);
  first[Symbol.dispose]();
  const count = early.length;
  await until(() => late.length > count + 1);
  assert.equal(early.length, count);
});
