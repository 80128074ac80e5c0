// From a task back to the calling thread.
import assert from "node:assert/strict";
import {
  continueWith,
  FiberInterruptedError,
  getCurrentService,
  getThreadId,
  ServiceStoppedError,
  sleepFor,
  thisFiber,
  transfer,
} from "@weft/weft";
import { range, testService, until } from "../../support/mod.ts";
import { failure } from "./support.ts";

Deno.test("a callback", async (t) => {
  await using service = testService({ workers: 1 });

  await t.step("runs as a fiber of the calling service, and answers", async () => {
    const here = (n) => [n + 1, getThreadId(), getCurrentService() === service];
    assert.deepEqual(await service.async((here) => here(1), here), [2, 0, true]);
    const length = (bytes) => bytes.length;
    const send = async (length, bytes) => [await length(transfer(bytes)), bytes.length];
    assert.deepEqual(await service.async(send, length, new Uint8Array(9)), [9, 0]);
  });

  await t.step("that is not awaited still runs before the result, in order", async () => {
    const seen = [];
    await service.async((report) => {
      for (let n = 0; n < 200; n++) report(n);
    }, (n) => void seen.push(n));
    assert.deepEqual(seen, range(200));
  });

  await t.step("throws into the task, or else to onError, once", async () => {
    const fail = () => Promise.reject(new RangeError("no"));
    const caught = (fail) => fail().catch((error) => error instanceof RangeError);
    assert.equal(await service.async(caught, fail), true);
    await service.async((fail) => void fail(), fail);
    await service.run();
    assert.deepEqual(service.errors.splice(0).map(String), ["RangeError: no"]);
  });

  await t.step("is interrupted with its task", async () => {
    let fiber;
    const task = service.async((nap) => nap(), () => (fiber = thisFiber.current, sleepFor(6e5)));
    await until(() => fiber !== undefined);
    task.cancel();
    await assert.rejects(fiber.join(), FiberInterruptedError);
  });

  await t.step("goes on with a continuation, and ends with the task", async () => {
    const seen = [];
    await service.async(
      async (n, report) => {
        await report(n);
        return n < 2 ? continueWith(n + 1, report) : void (globalThis.kept = report);
      },
      0,
      (n) => void seen.push(n),
    );
    assert.match((await failure(service.async(() => globalThis.kept(9)))).message, /has ended/);
    assert.deepEqual(seen, [0, 1, 2]);
  });

  await t.step("refuses what cannot be cloned, either way", async () => {
    const expected = { name: "WorkerError", message: /must be cloneable/ };
    await assert.rejects(service.async((fn) => fn(Symbol()), () => {}).join(), expected);
    await assert.rejects(service.async((fn) => fn(), () => Symbol()).join(), expected);
  });
});

Deno.test("getCurrentService() in a task", async (t) => {
  await using service = testService({ workers: 1 });

  await t.step("executes a self-contained function on the calling thread", async () => {
    const result = await service.async(() =>
      getCurrentService().execute(
        { name: "home", priority: 3 },
        (n) => [n, getThreadId(), thisFiber.current.name, thisFiber.current.priority],
        7,
      )
    );
    assert.deepEqual(result, [7, 0, "home", 3]);
    const leaky = (secret) => getCurrentService().execute(() => secret);
    await assert.rejects(service.async(leaky, 1).join(), /outer variable "secret"/);
  });

  await t.step("executes a callback, and run() waits for it", async () => {
    let got;
    const slow = async (n) => (await sleepFor(20), got = n);
    service.async((slow) => void getCurrentService().execute(slow, 5), slow);
    await service.run();
    assert.equal(got, 5);
  });

  await t.step("reports the failure of a fiber that nobody joins, once", async () => {
    service.async(() => void getCurrentService().execute(() => Promise.reject(new Error("late"))));
    await service.run();
    assert.deepEqual(service.errors.splice(0).map(String), ["Error: late"]);
  });

  await t.step(
    "reports it before run() ends, also from a worker that has just been busy",
    async () => {
      for (let round = 0; round < 20; round++) {
        service.async(() => {
          getCurrentService().execute(() => Promise.reject(new Error("late")));
          // The reply arrives meanwhile, and finds the time slice spent.
          for (const end = performance.now() + 12; performance.now() < end;) {
            thisFiber.interruptionPoint();
          }
        });
        await service.run();
        assert.deepEqual(service.errors.splice(0).map(String), ["Error: late"]);
      }
    },
  );

  await t.step("stops the calling service", async () => {
    service.execute(() => sleepFor(600_000));
    service.async(() => getCurrentService().stop());
    await service.run();
    assert.throws(() => service.async(() => {}), ServiceStoppedError);
  });
});
