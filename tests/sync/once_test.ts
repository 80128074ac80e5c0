import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import {
  FiberLocal,
  Future,
  getCurrentService,
  Once,
  scope,
  Service,
  ServiceStoppedError,
  sleepFor,
  thisFiber,
  TimeoutError,
  withTimeout,
} from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { holdToGuarantees, row } from "../support/guarantees.ts";
import { delay, range, testService, until } from "../support/mod.ts";

function gated() {
  const gate = new Future();
  const once = new Once(() => gate.wait());
  return { once, open: () => gate.resolve(1) };
}

holdToGuarantees({
  "Once.get": row(gated, (it, o) => it.once.get(o), (it) => it.open(), { all: true, remote: true }),
});

/** A Once whose make takes 100 ms, cleans up for 10 ms if it is cancelled, and keeps a log. */
function slow() {
  const log = [];
  let runs = 0;
  const once = new Once(async () => {
    const run = ++runs;
    log.push(`start ${run}`);
    try {
      await sleepFor(100);
    } catch (error) {
      using _off = thisFiber.disableInterruption();
      await sleepFor(10);
      log.push(`cleaned ${run}`);
      throw error;
    }
    return run;
  });
  return { once, log };
}

const simulated = (title, main) => Deno.test(`Once: ${title}`, () => simulate(main));

simulated("make runs once, and not before it is asked for", async (service) => {
  const { once, log } = slow();
  await assert.rejects(once.get({ timeout: 0 }), TimeoutError);
  await sleepFor(1);
  assert.deepEqual(log, []);
  const values = await Promise.all(range(3).map(() => service.execute(() => once.get())));
  assert.deepEqual([values, await once.get({ timeout: 0 }), log], [[1, 1, 1], 1, ["start 1"]]);
  assert.throws(() => new Once(1), /Cannot create Once: make must be a function, received 1/);
});

simulated("the first caller's limit or scope does not reach make", async (service) => {
  for (const limited of [(get) => withTimeout(10, get), (get) => scope(get, { timeout: 10 })]) {
    const { once, log } = slow();
    const first = service.execute(() => assert.rejects(limited(() => once.get()), TimeoutError));
    await sleepFor(1);
    assert.deepEqual([await once.get(), log], [1, ["start 1"]]);
    await first;
  }
});

simulated("make is cancelled with its last caller, and the next waits for its end", async () => {
  const { once, log } = slow();
  await assert.rejects(once.get({ timeout: 5 }), TimeoutError);
  assert.deepEqual([await once.get(), log], [2, ["start 1", "cleaned 1", "start 2"]]);
});

simulated("what make returns after catching its cancellation is not kept", async () => {
  const once = new Once(() => sleepFor(100).then(() => "whole", () => "partial"));
  await assert.rejects(once.get({ timeout: 5 }), TimeoutError);
  assert.equal(await once.get(), "whole");
});

Deno.test("Once: a make that finishes without seeing its cancellation keeps its value", async () => {
  const { promise, resolve } = Promise.withResolvers();
  let runs = 0;
  const once = new Once(() => (runs++, promise));
  while (runs === 0) await assert.rejects(once.get({ timeout: 1 }), TimeoutError);
  resolve("connection");
  await delay(1);
  assert.deepEqual([await once.get({ timeout: 0 }), runs], ["connection", 1]);
});

Deno.test("Once: a cancelled make that hangs in a foreign await holds up no later caller", async () => {
  const hung = Promise.withResolvers();
  const results = [hung.promise, "second"];
  const once = new Once(() => results.shift());
  while (results.length === 2) await assert.rejects(once.get({ timeout: 1 }), TimeoutError);
  assert.equal(await once.get(), "second");
  hung.resolve("first");
  await sleepFor(1);
  assert.equal(await once.get(), "second");
});

Deno.test("Once: a failure goes to those who wait, or else to onError, and is not kept", async () => {
  await using service = testService();
  const error = new Error("refused");
  let make = () => {
    throw error;
  };
  const once = new Once(() => make());
  const both = await service.execute(() => Promise.allSettled([once.get(), once.get()]));
  assert.deepEqual(both, Array(2).fill({ status: "rejected", reason: error }));

  make = () => sleepFor(600_000).catch(() => Promise.reject(error));
  const caller = service.execute(() => once.get());
  await until(() => service.dump().some((info) => info.waitingFor === "sleepFor"));
  caller.cancel();
  await service.run();
  assert.deepEqual(service.errors.splice(0), [error]);

  make = () => undefined;
  assert.equal(await once.get(), undefined);
  make = assert.fail;
  assert.equal(await once.get(), undefined);
});

simulated("reset() during a make serves its callers, and keeps only the new value", async () => {
  const { once } = slow();
  const before = once.get();
  await sleepFor(50);
  once.reset();
  const after = once.get();
  assert.equal(await before, 1);
  assert.deepEqual(await Promise.all([after, once.get()]), [2, 2]);
  once.reset();
  assert.equal(await once.get(), 3);
});

simulated("a get inside make is refused, also from its scope or after a reset", async () => {
  const ways = [(it) => it.get(), (it) => scope(() => it.get()), (it) => (it.reset(), it.get())];
  for (const way of ways) {
    const once = new Once(() => way(once));
    await assert.rejects(once.get(), /inside its own make, which would wait for itself/);
  }
});

simulated("dump() shows the fiber that a caller waits for", async (service) => {
  const once = new Once(function connect() {
    return sleepFor(100);
  });
  const caller = service.execute(() => once.get());
  await sleepFor(1);
  const infos = service.dump();
  const { blockedBy } = infos.find(({ id }) => id === caller.id);
  assert.equal(infos.find(({ id }) => id === blockedBy).name, "connect");
  await caller;
});

simulated("make has the service and context of the caller that it was started for", async () => {
  const storage = new AsyncLocalStorage();
  await using second = new Service();
  const once = new Once(async () => {
    await sleepFor(100);
    return [storage.getStore(), getCurrentService() === second];
  });
  const first = new Service();
  storage.run("first", () => first.execute(() => once.get()));
  await sleepFor(1);
  const survivor = storage.run("second", () => second.execute(() => once.get()));
  await sleepFor(1);
  await first[Symbol.asyncDispose]();
  assert.deepEqual(await survivor, ["second", true]);
});

simulated("make works for all callers, so it sees no caller's FiberLocal", async () => {
  const user = new FiberLocal();
  user.set("first");
  assert.equal(await new Once(() => user.get()).get(), undefined);
});

Deno.test("Once: outside a fiber make still has a fiber, and the caller's context", async () => {
  const storage = new AsyncLocalStorage();
  const once = new Once(() => scope(() => sleepFor(1).then(() => storage.getStore())));
  assert.equal(await storage.run("caller", () => once.get()), "caller");
});

Deno.test("Once: outside a fiber the service of make says why it cannot be used", async () => {
  const once = new Once(() => getCurrentService().execute(() => 1));
  await assert.rejects(once.get(), /Cannot use Service.execute .* call get\(\) in a fiber/);
});

simulated("stop() cancels make, and waits for its clean-up", async () => {
  const { once, log } = slow();
  const service = new Service();
  range(2).forEach(() => service.execute(() => once.get()));
  await sleepFor(1);
  await service[Symbol.asyncDispose]();
  assert.deepEqual(log, ["start 1", "cleaned 1"]);
});

simulated("clean-up that stop() spares still gets the value", async () => {
  for (const asksAfter of [0, 5]) {
    const { once } = slow();
    const service = new Service();
    const cleanUp = service.execute(async () => {
      using _off = thisFiber.disableInterruption();
      await sleepFor(asksAfter);
      return await once.get();
    });
    await sleepFor(1);
    await service[Symbol.asyncDispose]();
    assert.equal(await cleanUp, asksAfter === 0 ? 2 : 1);
  }
});

Deno.test("Once: a get that its fiber left behind starts nothing after stop()", async () => {
  let runs = 0;
  const once = new Once(() => (runs++, sleepFor(600_000)));
  const service = testService();
  const { refused } = await service.execute(() => ({
    refused: assert.rejects(once.get(), ServiceStoppedError),
  }));
  await until(() => runs === 1);
  await service[Symbol.asyncDispose]();
  await refused;
  assert.equal(runs, 1);
});

Deno.test("Once: a make that cancels itself is not started again", async () => {
  await using service = testService();
  const once = new Once(() => thisFiber.cancel());
  const caller = service.execute(() => once.get().catch((error) => error.name));
  assert.equal(await caller, "FiberInterruptedError");
});
