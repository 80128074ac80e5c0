import assert from "node:assert/strict";
import {
  BoundedChannel,
  ManualResetEvent,
  Mutex,
  PriorityOrder,
  RoundRobin,
  thisFiber,
  UnboundedChannel,
} from "@weft/weft";
import { delay, parked, range, testService } from "../support/mod.ts";

async function takeTurns(log, name, turns = 2) {
  for (const _ of range(turns)) {
    log.push(name);
    await thisFiber.yield();
  }
}

Deno.test("the default has the order of RoundRobin", async () => {
  const trace = async (algorithm) => {
    await using service = testService({ algorithm });
    const [log, channel, mutex] = [[], new BoundedChannel(2), new Mutex()];
    for (const name of "ab") {
      service.execute(takeTurns, log, name, 3);
      service.execute(async () => {
        for (const n of range(4)) log.push(`${name} ${await channel.push(name + n)}`);
      });
      service.execute(async () => {
        for (const _ of range(4)) {
          using _lock = await mutex.guard();
          log.push(await channel.valuePop());
        }
      });
    }
    await service.run();
    return log;
  };
  const expected = await trace(new RoundRobin());
  assert.deepEqual(expected.slice(0, 6), ["a", "a success", "a success", "a0", "a1", "a2"]);
  assert.deepEqual(await trace(undefined), expected);
});

Deno.test("PriorityOrder runs the highest first, and equals in turn", async () => {
  await using service = testService({ algorithm: new PriorityOrder() });
  const log = [];
  for (const [name, priority] of [["l", -1], ["a", 0], ["h", 2.5], ["b", 0]]) {
    service.execute({ priority }, takeTurns, log, name);
  }
  await service.run();
  assert.equal(log.join(""), "hhababll");
});

Deno.test("a fiber woken meanwhile goes before lower ones that were ready", async () => {
  await using service = testService({ algorithm: new PriorityOrder() });
  const [log, gate] = [[], new ManualResetEvent()];
  service.execute({ priority: 9 }, () => gate.wait().then(() => log.push("high")));
  service.execute(async () => {
    for (const _ of range(20)) await null;
    gate.set();
  });
  service.execute(() => log.push("low"));
  await service.run();
  assert.deepEqual(log, ["high", "low"]);
});

Deno.test("a changed priority counts from the next wake-up", async () => {
  await using service = testService({ algorithm: new PriorityOrder() });
  const log = [];
  service.execute(takeTurns, log, "a", 3);
  service.execute(takeTurns, log, "b", 3).priority = 1;
  await service.run();
  assert.equal(log.join(""), "abbbaa");
});

Deno.test("every wake-up and resumption goes through the algorithm", async () => {
  const [log, stack] = [[], []];
  const algorithm = {
    awakened: (fiber) => (log.push(`+${fiber.name} ${fiber.state}`), stack.push(fiber)),
    pickNext: (from) => (assert.equal(from, service), stack.pop()),
  };
  await using service = testService({ algorithm });
  const gate = new ManualResetEvent();
  service.execute({ name: "a" }, () => (log.push("a"), gate.set()));
  service.execute({ name: "b" }, () => gate.wait().then(() => log.push("b")));
  await service.run();
  assert.deepEqual(log, ["+a ready", "+b ready", "a", "+b ready", "b"]);
});

Deno.test("a fiber in a foreign await holds nobody up", async () => {
  await using service = testService();
  const foreign = Promise.withResolvers();
  const first = service.execute(() => foreign.promise);
  service.execute(() => foreign.resolve("second ran"));
  assert.equal(await first, "second ran");
});

Deno.test("without autoStart, step() runs one fiber up to its next wait", async () => {
  await using service = testService({ autoStart: false });
  const [log, channel] = [[], new UnboundedChannel()];
  service.execute(async () => {
    // Long enough for several time slices, none of which ends the step.
    for (const n of range(50_000)) await channel.push(n);
    await takeTurns(log, "a", 1);
    log.push("a ends");
  });
  service.execute(() => log.push("b"));
  await delay(1);
  const steps = [[...log]];
  while (await service.step()) steps.push([...log]);
  assert.deepEqual(steps, [[], ["a"], ["a", "b"], ["a", "b", "a ends"]]);
  assert.equal(service.isEmpty, true);
  service.execute(() => log.push("c"));
  await service.run();
  assert.equal(log.at(-1), "c");
});

Deno.test("notify() makes an idle service ask again", async () => {
  const ready = [];
  let isOpen = false;
  const algorithm = {
    awakened: (fiber) => ready.push(fiber),
    pickNext: () => isOpen ? ready.shift() : undefined,
  };
  await using service = testService({ algorithm });
  const fiber = service.execute(() => "ran");
  await delay(1);
  isOpen = true;
  assert.equal(fiber.state, "ready");
  service.notify();
  assert.equal(await fiber, "ran");
});

const keepFirst = (kept) => ({ awakened: (fiber) => kept ??= fiber, pickNext: () => kept });
const BROKEN = [
  [/awakened\(\) threw "no room"/, { awakened: () => assert.fail("no room"), pickNext() {} }],
  [/pickNext\(\) threw "no idea"/, { awakened() {}, pickNext: () => assert.fail("no idea") }],
  [/pickNext\(\) returned 7, not a fiber/, { awakened() {}, pickNext: () => 7 }],
  [/returned "first", which is waiting, not ready/, keepFirst()],
];

for (const [message, algorithm] of BROKEN) {
  Deno.test(`a broken algorithm is reported and replaced: ${message.source}`, async () => {
    await using service = testService({ algorithm });
    const gate = new ManualResetEvent();
    const fibers = [
      service.execute({ name: "first" }, () => gate.wait().then(() => "first")),
      service.execute({ name: "second" }, () => (gate.set(), "second")),
    ];
    assert.deepEqual(await Promise.all(fibers), ["first", "second"]);
    assert.equal(service.errors.length, 1);
    assert.match(service.errors.pop().message, message);
  });
}

Deno.test("100,000 waiters on one primitive are interrupted in any order", async () => {
  await using service = testService();
  const gate = new ManualResetEvent();
  const fibers = range(100_000).map(() => service.execute(() => gate.wait()));
  await parked(fibers.at(-1));
  for (const n of range(fibers.length)) fibers[(n * 7919) % fibers.length].interrupt();
  await service.run();
  assert.equal(service.size, 0);
});
