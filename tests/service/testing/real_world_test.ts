// A simulation ends, and calls only a deadlock a deadlock.
import assert from "node:assert/strict";
import { ManualResetEvent, Mutex, popFrom, select, sleepFor, ThreadChannel } from "@weft/weft";
import { DeadlockError, explore, simulate } from "@weft/weft/testing";
import { delay, testService } from "../../support/mod.ts";

const never = () => new ManualResetEvent().wait();

Deno.test("real work beside a Weft wait is no deadlock", async (t) => {
  await t.step("a native timer in a race", async () => {
    assert.equal(
      await simulate(() => Promise.race([never(), delay(20).then(() => "done")])),
      "done",
    );
  });

  await t.step("file I/O in a race", async () => {
    const read = () => Deno.readTextFile(new URL(import.meta.url));
    assert.match(await simulate(() => Promise.race([never(), read()])), /no deadlock/);
  });

  await t.step("a callback that sets the event, or starts a sleep", () =>
    simulate(async () => {
      const event = new ManualResetEvent();
      setTimeout(() => event.set(), 20);
      await event.wait();
      await new Promise((resolve) => setTimeout(() => sleepFor(1000).then(resolve), 5));
    }));

  await t.step("a signal of AbortSignal.timeout", () =>
    simulate(async () => {
      const signal = AbortSignal.timeout(20);
      await assert.rejects(new ManualResetEvent().wait({ signal }), DOMException);
    }));

  await t.step("a select on a channel that a thread from outside feeds", async () => {
    await using outer = testService({ workers: 1 });
    const channel = new ThreadChannel(1);
    outer.async((channel) => channel.push(7), channel);
    assert.equal((await simulate(() => select({ a: popFrom(channel) }))).value, 7);
  });
});

Deno.test("a deadlock is reported although the process has other work pending", async () => {
  const other = setTimeout(() => assert.fail("the report waited for this timer"), 8_000);
  try {
    await assert.rejects(simulate(never), DeadlockError);
    await assert.rejects(simulate(() => delay(10).then(never)), DeadlockError);
  } finally {
    clearTimeout(other);
  }
});

Deno.test("a promise that nothing will settle fails the simulation", async () => {
  const stuck = simulate(() => new Promise(() => {}));
  await assert.rejects(stuck, /TimeoutError: The simulation cannot go on[^]*"main" .* is running/);
});

Deno.test("a failed exploration lists the last steps of its schedule", async () => {
  const error = await explore(async (service) => {
    const mutex = new Mutex();
    await mutex.lock();
    await service.execute({ name: "second" }, () => sleepFor(5).then(() => mutex.lock()));
  }).catch((error) => error);
  const steps = error.message.split("The last steps of the schedule:\n")[1].split("\n");
  assert.match(steps.join("\n"), /"main" \(#\d+\) ran, and waited for Fiber.join/);
  assert.match(steps.at(-1), /\d\. at 5 ms: "second" \(#\d+\) ran, and waited for Mutex.lock/);
});
