import assert from "node:assert/strict";
import { FiberGroup, getCurrentService, sleepFor, TimeoutError } from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { parked, range, runScript, testService, until } from "../support/mod.ts";

const failWith = (message) => Promise.reject(new Error(message));

Deno.test("a group has its live members, in order", async () => {
  await using service = testService();
  const group = new FiberGroup();
  const [a, b] = [service.execute(sleepFor, 600_000), group.execute((n) => n, 1)];
  group.add(a);
  group.add(a);
  assert.deepEqual([...group].map((fiber) => fiber.id), [b.id, a.id]);
  assert.equal(await b, 1);
  assert.deepEqual([group.size, group.has(a), group.has(b)], [1, true, false]);
  assert.deepEqual([group.remove(a), group.remove(a), a.isAlive], [true, false, true]);
  await group.joinAll();
});

Deno.test("members run on the service of the fiber that starts them", async () => {
  await using service = testService();
  const group = await service.execute(() => new FiberGroup());
  assert.equal(await group.execute(getCurrentService), service);
});

Deno.test("joinAll waits for all, then throws their failures once", () =>
  simulate(async () => {
    const group = new FiberGroup();
    const slow = group.execute(sleepFor, 50);
    group.execute(failWith, "a");
    await assert.rejects(group.joinAll({ timeout: 10 }), TimeoutError);
    await assert.rejects(group.joinAll(), { message: "a" });
    assert.equal(slow.isAlive, false);
    await group.joinAll();

    for (const message of "bc") group.execute(failWith, message);
    await sleepFor(1);
    const error = await group.joinAll().catch((error) => error);
    assert.ok(error instanceof AggregateError);
    assert.deepEqual(error.errors.map(({ message }) => message), ["b", "c"]);
  }));

Deno.test("a fiber that has failed already brings its failure along", async () => {
  await using service = testService({ autoStart: false });
  const group = new FiberGroup();
  const fiber = service.execute(failWith, "early");
  await service.step();
  assert.equal(fiber.isAlive, false);
  group.add(fiber);
  await assert.rejects(group.joinAll(), /early/);
});

Deno.test("failures that no joinAll collects are reported, and do not pile up", async () => {
  await using service = testService();
  const keepsRunning = service.execute(sleepFor, 600_000);
  const group = await service.execute(() => new FiberGroup());
  const fibers = range(1_010).map((n) => group.execute(failWith, String(n)));
  await fibers.at(-1).wait();
  await until(() => service.errors.length >= 10);
  assert.equal(service.errors.length, 10);
  keepsRunning.cancel();
  await service.run();
  assert.equal(new Set(service.errors).size, 1_010);
  assert.equal(service.errors.splice(0).length, 1_010);
});

Deno.test("interruptAll and cancelAll are no failures", async () => {
  const group = new FiberGroup();
  const twice = () => sleepFor(600_000).catch(() => sleepFor(600_000));
  const fibers = [group.execute(twice), group.execute(twice)];
  await parked(...fibers);
  group.interruptAll();
  await parked(...fibers);
  group.cancelAll();
  await group.joinAll();
  assert.equal(group.size, 0);
});

Deno.test("a limit starts members in order as slots come free", () =>
  simulate(async (service) => {
    const group = new FiberGroup({ limit: 2 });
    const [began, starts] = [service.now(), []];
    const fibers = range(7).map((n) =>
      group.execute(() => (starts.push([n, service.now() - began]), sleepFor(10)))
    );
    fibers[2].cancel();
    fibers[3].interrupt();
    group.remove(fibers[6]);
    await group.joinAll();
    assert.deepEqual(starts, [[0, 0], [1, 0], [6, 0], [3, 10], [4, 10], [5, 10]]);
  }));

Deno.test("a group refuses bad arguments, and a member that joins it", async () => {
  assert.throws(() => new FiberGroup({ limit: 0 }), /limit must be an integer of at least 1/);
  const group = new FiberGroup();
  assert.throws(() => group.add(Promise.resolve()), /must be a Fiber/);
  group.execute(() => group.joinAll());
  await assert.rejects(group.joinAll(), /from a member/);
});

Deno.test("a failure that is still uncollected when the program ends is printed", async () => {
  const { stderr } = await runScript(`
    import { FiberGroup } from "@weft/weft";
    new FiberGroup().execute({ name: "forgotten" }, () => JSON.parse("{"));
    const joined = new FiberGroup();
    await joined.execute({ name: "joined" }, () => JSON.parse("{")).wait();
    await joined.joinAll().catch(() => {});
  `);
  assert.deepEqual(stderr.match(/Fiber "\w+" failed/g), ['Fiber "forgotten" failed']);
});
