import assert from "node:assert/strict";
import {
  FiberInterruptedError,
  getCurrentService,
  ManualResetEvent,
  Mutex,
  Service,
  sleepFor,
  thisFiber,
  UnboundedChannel,
} from "@weft/weft";
import { delay, parked, runScript, testService } from "../support/mod.ts";

const boom = new Error("boom");
const fail = () => {
  throw boom;
};

Deno.test("a fiber gets its arguments, and does not start inside execute", async () => {
  await using service = testService();
  let hasRun = false;
  const fiber = service.execute((a, b) => (hasRun = true, a + b), 1, 2);
  assert.deepEqual([hasRun, fiber.state, fiber.isAlive], [false, "ready", true]);
  assert.equal(await fiber, 3);
  assert.equal(await fiber.join(), 3);
  assert.deepEqual([fiber.state, fiber.isAlive], ["ended", false]);
});

Deno.test("a fiber has its options, a default name and a rising id", async () => {
  await using service = testService();
  const a = service.execute({ name: "a", priority: 3, pinned: true }, () => {});
  const b = service.execute(function pump() {});
  const c = service.execute(() => {});
  await service.run();
  assert.deepEqual([a.name, a.priority, a.pinned, a.service], ["a", 3, true, service]);
  assert.deepEqual([b.name, b.priority, b.pinned], ["pump", 0, false]);
  assert.equal(c.name, `fiber-${c.id}`);
  assert.ok(a.id < b.id && b.id < c.id);
});

Deno.test("then, catch and finally join", async () => {
  await using service = testService();
  let ends = 0;
  assert.equal(await service.execute(() => 1).then((n) => n + 1), 2);
  assert.equal(await service.execute(fail).catch((error) => error), boom);
  assert.equal(await service.execute(() => 5).finally(() => ends++), 5);
  assert.equal(await service.execute(() => service.execute(() => "inner")), "inner");
  assert.equal(ends, 1);
});

Deno.test("the context follows a fiber across foreign awaits, and ends with it", async () => {
  await using service = testService();
  const late = Promise.withResolvers();
  const fiber = service.execute(async () => {
    await delay(0);
    setTimeout(() => late.resolve([thisFiber.id, thisFiber.current]), 1);
    return [thisFiber.id, thisFiber.current === fiber, getCurrentService(), fiber.state];
  });
  assert.deepEqual(await fiber, [fiber.id, true, service, "running"]);
  assert.deepEqual(await late.promise, [undefined, undefined]);
});

Deno.test("outside a fiber, only what needs one throws", async () => {
  assert.throws(getCurrentService, /outside a fiber/);
  assert.throws(() => thisFiber.atExit(() => {}), /outside a fiber/);
  assert.throws(() => thisFiber.cancel(), /outside a fiber/);
  using off = thisFiber.disableInterruption();
  using _on = off.restore();
  thisFiber.interruptionPoint();
  await thisFiber.yield();
  assert.deepEqual([thisFiber.interruptionEnabled, thisFiber.interruptionRequested], [
    false,
    false,
  ]);
});

Deno.test("joining oneself throws", async () => {
  await using service = testService();
  await assert.rejects(service.execute(() => thisFiber.current.join()).join(), /from itself/);
});

Deno.test("a failure that nobody joins goes to onError once, and the others go on", async () => {
  const reports = [];
  const service = new Service({ onError: (error, fiber) => reports.push([error, fiber]) });
  const failing = service.execute(fail);
  const waited = service.execute(fail);
  const other = service.execute(() => sleepFor(2).then(() => "fine"));
  await waited.wait();
  await service.run();
  assert.deepEqual(reports.map(([error, { id }]) => [error, id]), [
    [boom, failing.id],
    [boom, waited.id],
  ]);
  assert.equal(reports[0][1], failing);
  assert.equal(await other, "fine");
  await assert.rejects(failing.join(), boom);
  assert.equal(reports.length, 2);
});

Deno.test("a failure that is joined in the same turn is not reported", async () => {
  await using service = testService({ autoStart: false });
  const fiber = service.execute(fail);
  await service.step();
  assert.equal(fiber.isAlive, false);
  await assert.rejects(fiber.join(), boom);
});

Deno.test("a failure is reported when its joiner has given up", async () => {
  await using service = testService();
  const gate = new ManualResetEvent();
  const fiber = service.execute(() => gate.wait().then(fail));
  await assert.rejects(fiber.join({ timeout: 1 }), /Fiber.join timed out/);
  gate.set();
  await service.run();
  assert.deepEqual(service.errors.splice(0), [boom]);
});

Deno.test("ending on another fiber's interruption is a failure", async () => {
  await using service = testService();
  const child = service.execute(sleepFor, 60_000);
  service.execute(() => child.join());
  await parked(child);
  child.interrupt();
  await service.run();
  assert.deepEqual(service.errors.splice(0).map((error) => error.fiberId), [child.id]);
});

Deno.test("by default a failure is printed with the fiber's name", async () => {
  const { code, stderr } = await runScript(`
    import { Service } from "@weft/weft";
    new Service().execute({ name: "parser" }, () => { throw new Error("bad input"); });
    new Service({ onError() { throw new Error("bad handler"); } }).execute(() => { throw "lost?"; });
  `);
  assert.equal(code, 0);
  // Bun prints the source before the error.
  assert.match(stderr, /Fiber "parser" failed: (Error|1 \|[^]*\nerror): bad input/);
  assert.match(stderr, /lost\?[^]*bad handler/);
});

Deno.test("exit hooks run last first, uninterrupted, before join settles", async () => {
  await using service = testService();
  const log = [];
  const fiber = service.execute(async () => {
    thisFiber.atExit(() => log.push(["first", fiber.isAlive]));
    thisFiber.atExit(async () => {
      await sleepFor(1);
      log.push(["second", thisFiber.interruptionEnabled]);
    });
    await sleepFor(60_000);
  });
  await parked(fiber);
  fiber.cancel();
  await assert.rejects(fiber.join(), FiberInterruptedError);
  assert.deepEqual(log, [["second", false], ["first", true]]);
});

Deno.test("join gets the body's error, or else the first hook's; onError gets the rest", async () => {
  await using service = testService();
  const hook = (message) => thisFiber.atExit(() => Promise.reject(new Error(message)));
  await assert.rejects(service.execute(() => (hook("a"), fail())).join(), boom);
  await assert.rejects(service.execute(() => (hook("b"), hook("c"))).join(), { message: "c" });
  assert.deepEqual(service.errors.splice(0).map((error) => error.message), ["a", "b"]);
});

Deno.test("waits that a fiber leaves open go on outside it", async () => {
  await using service = testService();
  const [channel, mutex] = [new UnboundedChannel(), new Mutex()];
  mutex.tryLock();
  const fiber = service.execute(() => ({ value: channel.valuePop(), lock: mutex.guard() }));
  const { value, lock } = await fiber;
  fiber.cancel();
  channel.tryPush("kept");
  mutex.unlock();
  (await lock)[Symbol.dispose]();
  assert.deepEqual([await value, mutex.isLocked], ["kept", false]);
});

Deno.test("a fiber that ends with a settled wait unseen still delivers it", async () => {
  await using service = testService();
  const { yielded } = await service.execute(() => ({ yielded: thisFiber.yield() }));
  assert.equal(await yielded.then(() => "delivered"), "delivered");
});

Deno.test("bad arguments name their cause", async () => {
  await using service = testService();
  assert.throws(() => service.execute(Promise.resolve()), /fn must be a function.*Promise/);
  assert.throws(() => service.execute({ name: "x" }), /fn must be a function, received undefined/);
  assert.throws(() => service.execute({ priority: NaN }, fail), RangeError);
  assert.throws(() => service.execute({ signal: {} }, fail), /signal must be an AbortSignal/);
  assert.throws(() => service.execute(() => {}).priority = "high", /received "high"/);
  assert.throws(() => new Service({ workers: 0 }), /workers must be an integer of at least 1/);
  assert.throws(() => new Service({ algorithm: {} }), /algorithm.awakened must be a function/);
  assert.throws(() => new Service({ onError: 1n }), /onError must be a function, received 1n/);
  assert.throws(() => service.stop({ timeout: NaN }), RangeError);
  await assert.rejects(service.execute(() => thisFiber.atExit(5)).join(), TypeError);
});
