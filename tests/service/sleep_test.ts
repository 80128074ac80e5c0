import assert from "node:assert/strict";
import { Service, sleepFor, sleepUntil } from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { parked, range, testService } from "../support/mod.ts";

Deno.test("no sleep ends early, whatever its length", async () => {
  for (const ms of [0.01, 0.3, 0.99, 1, 1.5, 2.7, 10]) {
    const began = performance.now();
    await sleepFor(ms);
    assert.ok(performance.now() - began >= ms, `${ms} ms`);
  }
  const service = new Service();
  const time = service.now() + 1.25;
  await sleepUntil(time);
  assert.ok(service.now() >= time);
  const date = new Date(Date.now() + 3);
  await sleepUntil(date);
  assert.ok(Date.now() >= date.getTime());
});

Deno.test("a brief sleep ends although the native timer is set for a long one", async () => {
  await using service = testService();
  const long = service.execute(sleepFor, 600_000);
  await parked(long);
  await sleepFor(0.05);
  assert.equal(long.state, "waiting");
});

Deno.test("sleepers wake by time, and by arrival within one time", async () => {
  const times = range(200).map((n) => (n * 7919) % 23);
  const order = await simulate(async (service) => {
    const order = [];
    const fibers = times.map((ms, n) =>
      service.execute(() => sleepFor(ms + 1).then(() => order.push(n)))
    );
    await sleepFor(0);
    for (const [n, fiber] of fibers.entries()) if (n % 3 === 0) fiber.cancel();
    await sleepFor(100);
    return order;
  });
  assert.deepEqual(order, range(200).filter((n) => n % 3).sort((a, b) => times[a] - times[b]));
});

Deno.test("a time that has passed ends the sleep, and a bad one is refused", async () => {
  await Promise.all([sleepFor(-5), sleepUntil(new Date(0)), sleepUntil(-Infinity)]);
  await assert.rejects(sleepFor(NaN), RangeError);
  await assert.rejects(sleepUntil(new Date("never")), RangeError);
  await assert.rejects(sleepFor("5"), /must be a number, received "5"/);
  await assert.rejects(sleepFor(), TypeError);
});

Deno.test("a signal ends a sleep with its reason", async () => {
  const controller = new AbortController();
  const sleeps = [sleepFor(Infinity, controller), sleepUntil(new Date(8e15), controller)];
  controller.abort("enough");
  const results = await Promise.allSettled(sleeps);
  assert.deepEqual(results.map((result) => result.reason), ["enough", "enough"]);
});

Deno.test("now() is on the scale of the Unix epoch", () => {
  assert.ok(Math.abs(new Service().now() - Date.now()) < 60_000);
});
