// How a program ends, where the runtimes differ. These hold on each of them.
import assert from "node:assert/strict";
import { ManualResetEvent, UnboundedChannel } from "@weft/weft";
import { DeadlockError, simulate } from "@weft/weft/testing";
import { delay, parked, runScript, testService } from "../support/mod.ts";

const PRELUDE = `import process from "node:process";
  import { FiberGroup, scope, Service, sleepFor, UnboundedChannel, withTimeout } from "@weft/weft";
  const [service, jobs, LONG] = [new Service(), new UnboundedChannel(), 600_000];
  /** After this, Weft watches for unhandled rejections. */
  const cancelOne = () => withTimeout(1, () => sleepFor(LONG)).catch(() => {});
`;

Deno.test("a promise that only passes a cancellation on does not end the process", async () => {
  const { code, stdout, stderr } = await runScript(`${PRELUDE}
    const fetchers = [
      () => jobs.pop().then(String),
      async () => jobs.pop(),
      () => scope(() => jobs.pop()).then(String),
      ...["all", "race", "any"].map((name) => () => Promise[name]([jobs.pop(), jobs.pop()])),
    ];
    for (const fetch of fetchers) {
      const prefetch = () => (fetch(), sleepFor(LONG));
      service.execute(prefetch);
      await withTimeout(1, prefetch).catch(() => {});
    }
    await service[Symbol.asyncDispose]();
    await sleepFor(20);
    console.log("stopped");`);
  assert.deepEqual([code, stdout, stderr], [0, "stopped\n", ""]);
});

Deno.test("any other unhandled rejection still ends it", async (t) => {
  const table = {
    "outside a fiber": [`Promise.reject(new Error("a bug"))`, /a bug/],
    "in a fiber": [`service.execute(() => void Promise.reject(new Error("a bug")))`, /a bug/],
    "a cancelled fiber's, passed on outside it": [
      `const fiber = service.execute(sleepFor, LONG); fiber.then(String); fiber.cancel()`,
      /FiberInterruptedError/,
    ],
    "a block's timeout, passed on outside it": [
      `withTimeout(1, () => sleepFor(LONG)).then(String)`,
      /TimeoutError/,
    ],
  };
  for (const [name, [statement, message]] of Object.entries(table)) {
    await t.step(name, async () => {
      const { code, stdout, stderr } = await runScript(`${PRELUDE}
        cancelOne().then(() => {
          ${statement};
          setTimeout(() => console.log("went on"), 10_000);
        });`);
      assert.deepEqual([code, stdout], [1, ""]);
      assert.match(stderr, message);
    });
  }
});

Deno.test("the program's own listener still gets a real failure", async () => {
  const { code, stdout } = await runScript(`${PRELUDE}
    process.once("unhandledRejection", (error) => console.log(error.message));
    await cancelOne();
    Promise.reject(new Error("a bug"));
    await sleepFor(20);`);
  assert.deepEqual([code, stdout], [0, "a bug\n"]);
});

Deno.test("failures that nobody collected are reported at the end, for any number of services", async () => {
  const { code, stdout, stderr } = await runScript(`${PRELUDE}
    for (let n = 0; n < 12; n++) {
      const own = new Service({ onError: (error) => console.log(error) });
      new FiberGroup().add(own.execute(() => Promise.reject("lost?")));
    }`);
  assert.deepEqual([code, stdout, stderr], [0, "lost?\n".repeat(12), ""]);
});

Deno.test("Array.fromAsync can be cancelled after its first value", async () => {
  await using service = testService();
  const channel = new UnboundedChannel();
  channel.tryPush(1);
  const fiber = service.execute(() => Array.fromAsync(channel));
  await parked(fiber);
  fiber.cancel();
  await assert.rejects(fiber.join(), { name: "FiberInterruptedError" });
});

Deno.test("a simulation waits for a long native timer, and then sees the deadlock", async () => {
  const never = () => new ManualResetEvent().wait();
  assert.equal(
    await simulate(() => Promise.race([never(), delay(400).then(() => "done")])),
    "done",
  );
  await assert.rejects(simulate(never), DeadlockError);
});
