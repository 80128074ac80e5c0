import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import {
  FiberInterruptedError,
  interruptible,
  RwLock,
  scope,
  sleepFor,
  sleepUntil,
  thisFiber,
  TimeoutError,
} from "@weft/weft";
import { delay, parked, testService } from "../support/mod.ts";

const LONG = 600_000;
const outcomeOf = (promise) => promise.then(() => "done", (error) => error.name);
const INTERRUPTED = "FiberInterruptedError";

Deno.test("interrupt throws once, and cancel every time", async () => {
  await using service = testService();
  const body = async () => [await outcomeOf(sleepFor(LONG)), await outcomeOf(sleepFor(0))];
  const [interrupted, cancelled] = [service.execute(body), service.execute(body)];
  await parked(interrupted, cancelled);
  interrupted.interrupt();
  interrupted.interrupt();
  cancelled.cancel();
  assert.ok(interrupted.interruptionRequested && cancelled.interruptionRequested);
  assert.deepEqual(await interrupted, [INTERRUPTED, "done"]);
  assert.deepEqual(await cancelled, [INTERRUPTED, INTERRUPTED]);
  interrupted.interrupt();
  assert.equal(interrupted.interruptionRequested, false);
});

Deno.test("before its start, a cancelled fiber never runs and an interrupted one does", async () => {
  await using service = testService();
  const log = [];
  const body = (name) => (log.push(name), sleepFor(LONG));
  const fibers = [
    service.execute(body, "cancelled"),
    service.execute(body, "interrupted"),
    service.execute({ signal: AbortSignal.abort() }, body, "aborted"),
  ];
  fibers[0].cancel();
  fibers[1].interrupt();
  for (const fiber of fibers) await assert.rejects(fiber.join(), FiberInterruptedError);
  assert.deepEqual(log, ["interrupted"]);
});

Deno.test("a signal cancels its fibers through one listener, which goes with them", async () => {
  await using service = testService();
  const controller = new AbortController();
  const { signal } = controller;
  await service.execute({ signal }, () => {});
  assert.equal(getEventListeners(signal, "abort").length, 0);
  const fibers = [1, 2, 3].map(() => service.execute({ signal }, sleepFor, LONG));
  await parked(...fibers);
  assert.equal(getEventListeners(signal, "abort").length, 1);
  controller.abort();
  for (const fiber of fibers) await assert.rejects(fiber.join(), /was cancelled/);
  assert.equal(getEventListeners(signal, "abort").length, 0);
});

Deno.test("the calls that take no grant are interruption points too", async () => {
  await using service = testService();
  const calls = [
    () => sleepFor(0),
    () => sleepUntil(0),
    () => thisFiber.yield(),
    () => scope(() => assert.fail("ran")),
    () => interruptible(() => assert.fail("ran")),
    async () => await thisFiber.interruptionPoint(),
  ];
  for (const call of calls) {
    const fiber = service.execute(() => outcomeOf(call()));
    fiber.interrupt();
    assert.equal(await fiber, INTERRUPTED, String(call));
  }
});

Deno.test("foreign awaits and try calls are no interruption points", async () => {
  await using service = testService();
  const fiber = service.execute(async () => {
    await delay(1);
    return [new RwLock().tryWrite() !== undefined, thisFiber.interruptionRequested];
  });
  fiber.interrupt();
  assert.deepEqual(await fiber, [true, true]);
});

Deno.test("thisFiber.cancel throws at once, even while disabled", async () => {
  await using service = testService();
  const fiber = service.execute(() => {
    using _off = thisFiber.disableInterruption();
    thisFiber.cancel();
  });
  await assert.rejects(fiber.join(), { name: INTERRUPTED, fiberId: fiber.id });
});

Deno.test("disable and restore nest", async () => {
  await using service = testService();
  const seen = await service.execute(() => {
    const seen = [];
    const look = () => seen.push(thisFiber.interruptionEnabled);
    {
      using outer = thisFiber.disableInterruption();
      look();
      {
        using inner = thisFiber.disableInterruption();
        using _on = inner.restore();
        look();
      }
      {
        using _on = outer.restore();
        outer.restore()[Symbol.dispose]();
        look();
        using _again = thisFiber.disableInterruption();
        look();
      }
      look();
      outer[Symbol.dispose]();
    }
    look();
    using _last = thisFiber.disableInterruption();
    look();
    return seen;
  });
  assert.deepEqual(seen, [false, false, true, false, false, true, false]);
});

Deno.test("an interruption held off reaches a wait that is open when it is let in", async () => {
  await using service = testService();
  const outcome = await service.execute(() => {
    using _off = thisFiber.disableInterruption();
    const sleeping = outcomeOf(sleepFor(LONG));
    thisFiber.current.interrupt();
    return sleeping;
  });
  assert.equal(outcome, INTERRUPTED);
});

Deno.test("interruptible passes on results and errors, and aborts its signal only on a stop", async () => {
  await using service = testService();
  const signals = [];
  const hang = (signal) => (signals.push(signal), new Promise(() => {}));
  assert.equal(await interruptible((signal) => (signals.push(signal), Promise.resolve(1))), 1);
  await assert.rejects(interruptible(() => Promise.reject(new Error("async"))), /async/);
  await assert.rejects(interruptible(() => JSON.parse("{")), SyntaxError);
  await assert.rejects(interruptible(Promise.resolve()), /work must be a function/);
  await assert.rejects(interruptible(hang, { timeout: 0 }), TimeoutError);
  await assert.rejects(interruptible(hang, { timeout: 1 }), TimeoutError);
  const fiber = service.execute(() => interruptible(hang));
  await parked(fiber);
  fiber.interrupt();
  await fiber.wait();
  const reasons = signals.map((signal) => signal.reason?.name);
  assert.deepEqual(reasons, [undefined, "TimeoutError", INTERRUPTED]);
});

Deno.test("the late rejection of interrupted work is no unhandled rejection", async () => {
  const work = Promise.withResolvers();
  await assert.rejects(interruptible(() => work.promise, { timeout: 1 }), TimeoutError);
  work.reject(new Error("late"));
  await delay(1);
});
