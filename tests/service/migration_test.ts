import assert from "node:assert/strict";
import {
  getCurrentService,
  ManualResetEvent,
  PriorityOrder,
  ServiceStoppedError,
  sleepFor,
  thisFiber,
} from "@weft/weft";
import { delay, parked, range, testService } from "../support/mod.ts";

for (const algorithm of [undefined, new PriorityOrder()]) {
  const order = algorithm?.constructor.name ?? "the default";
  Deno.test(`a new and a woken fiber move to another service, from ${order}`, async () => {
    await using from = testService({ algorithm });
    await using to = testService();
    const gate = new ManualResetEvent();
    const woken = from.execute(() => gate.wait().then(getCurrentService));
    await parked(woken);
    gate.set();
    const fresh = from.execute(getCurrentService);
    const stays = from.execute(getCurrentService);
    for (const fiber of [woken, fresh]) {
      fiber.detach();
      assert.equal(fiber.service, undefined);
      to.attach(fiber);
    }
    assert.deepEqual([from.size, to.size], [1, 2]);
    const homes = await Promise.all([woken, fresh, stays]);
    assert.deepEqual(homes.map((home) => home === to), [true, true, false]);
  });
}

Deno.test("only a ready, unpinned fiber is detached, and only a detached one attached", async () => {
  await using service = testService();
  const waiting = service.execute(sleepFor, 600_000);
  const ended = service.execute(() =>
    assert.throws(() => thisFiber.current.detach(), /is running/)
  );
  await ended;
  assert.throws(() => waiting.detach(), /is waiting/);
  assert.throws(() => ended.detach(), /is ended/);
  assert.throws(() => service.execute({ pinned: true }, () => {}).detach(), /is pinned/);
  const ready = service.execute(() => {});
  assert.throws(() => service.attach(ready), /detach\(\) first/);
  assert.throws(() => service.attach({}), TypeError);
  ready.detach();
  assert.throws(() => ready.detach(), /already detached/);
  const stopped = testService();
  stopped.stop();
  assert.throws(() => stopped.attach(ready), ServiceStoppedError);
  service.attach(ready);
  await ready;
});

Deno.test("a detached fiber does not run, and keeps its last service's run() pending", async () => {
  await using from = testService();
  await using to = testService();
  const fiber = from.execute(() => "ran");
  fiber.detach();
  let isOver = false;
  const running = from.run().then(() => isOver = true);
  await delay(2);
  assert.deepEqual([isOver, fiber.state], [false, "ready"]);
  to.attach(fiber);
  await running;
  assert.equal(await fiber, "ran");
});

Deno.test("stop() ends a fiber that was left detached", async () => {
  await using service = testService();
  const gate = new ManualResetEvent();
  let isCleanedUp = false;
  const fiber = service.execute(() =>
    gate.wait().then(() => sleepFor(600_000)).finally(() => isCleanedUp = true)
  );
  await parked(fiber);
  gate.set();
  fiber.detach();
  service.stop();
  await service.run();
  assert.deepEqual([isCleanedUp, fiber.isAlive], [true, false]);
});

Deno.test("an algorithm moves fibers from inside its calls", async () => {
  const shared = [];
  let wakeUps = 0;
  const algorithm = {
    awakened(fiber) {
      wakeUps++;
      fiber.detach();
      shared.push(fiber);
      b.notify();
    },
    pickNext(service) {
      const fiber = shared.shift();
      if (fiber !== undefined) service.attach(fiber);
      return fiber;
    },
  };
  await using a = testService({ algorithm });
  await using b = testService({ algorithm });
  const homes = new Set();
  const fibers = range(5).map(() =>
    a.execute(async () => {
      for (const _ of range(4)) homes.add(await thisFiber.yield().then(getCurrentService));
    })
  );
  await Promise.all(fibers);
  assert.deepEqual([homes.size, wakeUps, a.size + b.size], [2, 25, 0]);
});

Deno.test("an algorithm that forgets to attach or to detach is told so", async () => {
  const shared = [];
  const pickNext = () => shared.shift();
  await using a = testService({
    algorithm: { awakened: (fiber) => (fiber.detach(), shared.push(fiber)), pickNext },
  });
  await a.execute(() => {});
  assert.match(a.errors.pop().message, /call service.attach\(fiber\) first/);

  await using owner = testService({ autoStart: false });
  await using thief = testService({ algorithm: { awakened() {}, pickNext } });
  shared.push(owner.execute(() => {}));
  assert.equal(await thief.step(), false);
  assert.match(thief.errors.pop().message, /belongs to another service/);
});
