import assert from "node:assert/strict";
import { interval, sleepFor, TimeoutError, withTimeout } from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { parked, runScript, testService } from "../support/mod.ts";

/** When each tick was due and when it came, if the loop's body takes these times. */
const ticksWith = (work) =>
  simulate(async (service) => {
    const ticks = interval(100);
    await sleepFor(1234);
    const [start, seen] = [service.now(), []];
    for await (const due of ticks) {
      seen.push([due, service.now()].map((time) => Math.round(time - start)));
      if (work.length === 0) return seen;
      await sleepFor(work.shift());
    }
  });

Deno.test("interval: it counts from the first next(), and does not drift", async () => {
  assert.deepEqual(await ticksWith([30, 99]), [[100, 100], [200, 200], [300, 300]]);
});

Deno.test("interval: after an overrun one tick comes at once, and the rest are skipped", async () => {
  assert.deepEqual(await ticksWith([350, 0, 0]), [[100, 100], [200, 450], [500, 500], [600, 600]]);
});

Deno.test("interval: a wait that was ended takes no tick, and calls share none", async () => {
  await simulate(async (service) => {
    const [ticks, start] = [interval(100), service.now()];
    await assert.rejects(withTimeout(50, () => ticks.next()), TimeoutError);
    const steps = await Promise.all([ticks.next(), ticks.next(), ticks.next()]);
    assert.deepEqual(steps.map(({ value }) => Math.round(value - start)), [100, 200, 300]);
  });
});

Deno.test("interval: no tick is early on the real clock", async () => {
  await using service = testService();
  let count = 0;
  for await (const due of interval(1.5)) {
    assert.ok(service.now() >= due);
    if (++count === 20) break;
  }
});

Deno.test("interval: a signal throws its reason, return() ends it, and so does stop()", async () => {
  await using service = testService();
  const controller = new AbortController();
  const aborted = interval(600_000, { signal: controller.signal });
  const waiting = aborted.next();
  controller.abort("enough");
  for (const step of [waiting, aborted.next()]) await assert.rejects(step, (it) => it === "enough");

  const closed = interval(600_000);
  const steps = [closed.next(), closed.return(), closed.next()];
  assert.deepEqual((await Promise.all(steps)).map(({ done }) => done), [true, true, true]);

  const fiber = service.execute(() => Array.fromAsync(interval(600_000)));
  await parked(fiber);
  assert.equal(service.dump()[0].waitingFor, "interval");
  service.stop();
  await assert.rejects(fiber.join(), { name: "FiberInterruptedError" });
});

Deno.test("interval: one that is left between ticks keeps no program alive", async () => {
  const source = `import { interval } from "@weft/weft"; await interval(5).next();`;
  assert.equal((await runScript(source)).code, 0);
});

Deno.test("interval: bad arguments fail at once", () => {
  for (const ms of [0, -1, NaN, Infinity]) assert.throws(() => interval(ms), RangeError);
  assert.throws(() => interval("5"), /ms must be a number/);
  assert.throws(() => interval(5, 5), /options must be an object/);
  assert.throws(() => interval(5, { signal: {} }), /signal must be an AbortSignal/);
});
