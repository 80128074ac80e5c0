// Whose AsyncLocalStorage values the code sees that a thread calls back.
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { continueWith, getCurrentService, sleepFor, startThreads } from "@weft/weft";
import { range, testService, until } from "../../support/mod.ts";
import { fixture } from "./support.ts";

const user = new AsyncLocalStorage();
const whoAmI = () => user.getStore();

Deno.test("a callback sees its own caller's values", async (t) => {
  await using service = testService({ workers: 1, tasksPerWorker: 4 });

  await t.step("not those of whoever started the worker", async () => {
    const ask = () => service.async((ask) => ask(), whoAmI);
    const seen = [await user.run("ann", ask), await user.run("bob", ask), await ask()];
    assert.deepEqual(seen, ["ann", "bob", undefined]);
  });

  await t.step("when tasks share the worker, and after a continuation", async () => {
    const task = async (ask, isLast) => isLast ? ask() : (await sleepFor(2), continueWith(ask, 1));
    const seen = range(12).map((n) => user.run(n, () => service.async(task, whoAmI, 0)));
    assert.deepEqual(await Promise.all(seen), range(12));
  });

  await t.step("as does a function that the task executes on the caller", async () => {
    globalThis.whoAmI = whoAmI;
    const task = () =>
      sleepFor(2).then(() => getCurrentService().execute(() => globalThis.whoAmI()));
    const seen = range(8).map((n) => user.run(n, () => service.async(task)));
    assert.deepEqual(await Promise.all(seen), range(8));
    delete globalThis.whoAmI;
  });

  await t.step("also from a thread that has been restarted", async () => {
    const seen = [];
    const body =
      "(_service, tell) => void tell().then((count) => count < 2 && (globalThis.Deno ?? process).exit(1))";
    const args = [body, () => seen.push(whoAmI())];
    await user.run("ann", () => startThreads(service, fixture("thread.ts"), { count: 1, args }));
    await until(() => seen.length === 2);
    assert.deepEqual([seen, service.errors.splice(0).length], [["ann", "ann"], 1]);
  });
});

Deno.test("a worker does not carry its first caller's values to onError", async () => {
  const seen = [];
  await using service = testService({ workers: 1, onError: () => seen.push(whoAmI()) });
  await user.run("ann", () => service.async(() => {}));
  await user.run("bob", () => service.async(() => void Promise.reject(new Error("stray"))));
  await until(() => seen.length > 0);
  assert.deepEqual(seen, [undefined]);
});
