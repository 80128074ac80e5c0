import assert from "node:assert/strict";
import {
  FiberGroup,
  ManualResetEvent,
  Mutex,
  Service,
  ServiceStoppedError,
  sleepFor,
  thisFiber,
  TimeoutError,
} from "@weft/weft";
import { parked, runScript, testService, until } from "../support/mod.ts";

Deno.test("run() resolves when no fiber is left, and the service can be used again", async () => {
  await using service = testService();
  await service.run();
  const log = [];
  service.execute(async () => {
    await sleepFor(1);
    service.execute(() => sleepFor(1).then(() => log.push("child")));
  });
  assert.deepEqual([service.size, service.isEmpty], [1, false]);
  await Promise.all([service.run(), service.run()]);
  assert.deepEqual([log, service.isEmpty, service.isStopped], [["child"], true, false]);
  assert.equal(await service.execute(() => "again"), "again");
});

Deno.test("run() from the service's own fiber is refused", async () => {
  await using service = testService();
  await assert.rejects(service.execute(() => service.run()).join(), /one of its own fibers/);
});

Deno.test("stop() cancels every fiber and waits for its clean-up", async () => {
  await using service = testService();
  const log = [];
  const fiber = service.execute(async () => {
    try {
      await sleepFor(600_000);
    } finally {
      using _off = thisFiber.disableInterruption();
      await sleepFor(2);
      log.push("cleaned up");
    }
  });
  await parked(fiber);
  service.execute(() => log.push("never runs"));
  service.stop();
  service.stop({ timeout: 0 });
  assert.equal(service.isStopped, true);
  assert.throws(() => service.execute(() => {}), ServiceStoppedError);
  await service.run();
  assert.deepEqual(log, ["cleaned up"]);
});

Deno.test("a fiber can stop its own service", async () => {
  await using service = testService();
  const sleeper = service.execute(sleepFor, 600_000);
  service.execute(() => service.stop({ timeout: Infinity }));
  await service.run();
  assert.equal(sleeper.isAlive, false);
});

Deno.test("a cancelled fiber can still dispose of another service", async () => {
  await using outer = testService();
  let sleeper;
  const fiber = outer.execute(async () => {
    await using inner = new Service();
    sleeper = inner.execute(sleepFor, 600_000);
    await sleeper;
  });
  await parked(fiber);
  fiber.cancel();
  await fiber.wait();
  assert.equal(sleeper.isAlive, false);
});

Deno.test("fibers that outlive the timeout are reported by name, and may still end", async () => {
  await using service = testService();
  const foreign = Promise.withResolvers();
  const stuck = service.execute({ name: "stuck" }, () => foreign.promise);
  const deaf = service.execute({ name: "deaf" }, async () => {
    using _off = thisFiber.disableInterruption();
    await foreign.promise;
    await sleepFor(2);
    return "late";
  });
  await service.execute(() => {}); // By now both have started.
  service.stop({ timeout: 2 });
  await service.run();
  const [error, ...others] = service.errors.splice(0);
  assert.ok(error instanceof TimeoutError);
  assert.match(error.message, /"stuck".*\n.*"deaf"/);
  assert.deepEqual(others, []);
  foreign.resolve();
  assert.deepEqual(await Promise.all([stuck, deaf]), [undefined, "late"]);
});

Deno.test("after stop() the process exits, whatever its fibers do", async () => {
  const { code, stdout, stderr } = await runScript(`
    import { Service, sleepFor, thisFiber } from "@weft/weft";
    const service = new Service();
    service.execute(async function ignoresIt() {
      while (true) await sleepFor(600_000).catch(() => {});
    });
    service.execute(async function sleepsOn() {
      using _off = thisFiber.disableInterruption();
      await sleepFor(600_000);
    });
    await service.execute(() => {});
    service.stop({ timeout: 20 });
    await service.run();
    console.log("stopped");
  `);
  assert.deepEqual([code, stdout], [0, "stopped\n"]);
  assert.match(stderr, /ignoresIt[^]*"sleepsOn" .* waits for sleepFor/);
});

Deno.test("dump() says what each fiber waits for, and on whom", async () => {
  await using service = testService();
  const [mutex, gate, group] = [new Mutex(), new ManualResetEvent(), new FiberGroup({ limit: 1 })];
  const holder = service.execute({ name: "holder" }, async () => {
    using _lock = await mutex.guard();
    await gate.wait();
  });
  const locker = service.execute(
    { name: "locker" },
    () => Promise.all([gate.wait(), mutex.lock()]),
  );
  const joiner = service.execute({ name: "joiner" }, () => locker.join());
  const [slot, queued] = await service.execute(() =>
    ["slot", "queued"].map((name) => group.execute({ name }, sleepFor, 600_000))
  );
  await parked(holder, locker, joiner, slot);
  const fresh = service.execute({ name: "fresh" }, () => {});
  const waiting = ({ id, name }, waitingFor, rest) => ({
    id,
    name,
    state: "waiting",
    waitingFor,
    ...rest,
  });
  assert.deepEqual(service.dump(), [
    waiting(holder, "ManualResetEvent.wait"),
    waiting(locker, "Mutex.lock", { blockedBy: holder.id }),
    waiting(joiner, "Fiber.join", { blockedBy: locker.id }),
    waiting(slot, "sleepFor"),
    waiting(queued, "FiberGroup.execute"),
    { id: fresh.id, name: "fresh", state: "ready" },
  ]);
});

Deno.test("the report of a stop() that timed out lists 50 fibers, and counts the rest", async () => {
  await using service = testService();
  const { promise, resolve } = Promise.withResolvers();
  let started = 0;
  for (let n = 0; n < 53; n++) service.execute(() => (started++, promise));
  await until(() => started === 53);
  service.stop({ timeout: 0 });
  await service.run();
  resolve();
  const lines = service.errors.pop().message.split("\n").slice(1);
  assert.deepEqual([lines.length, lines.at(-1)], [51, "  and 3 more"]);
});
