import assert from "node:assert/strict";
import { FiberInterruptedError, Mutex, thisFiber } from "@weft/weft";
import { delay, parked, range, until } from "../support/mod.ts";
import { callsOf, channelTest as test, finish, STREAM, TIMERS } from "./support.ts";

const NOTHING = { status: "timeout" };
const counts = async (channel) => {
  const { waiting, inFlight } = await channel.stats();
  return [waiting, inFlight];
};

test("extend keeps a value, until another consumer has it", async ({ open, client }) => {
  const [ours, hasty] = [open(), open({ redeliverAfter: 1 })];
  await ours.push("job");
  const lease = await ours.pop();
  await delay(30);
  const before = await client.zScore(TIMERS, lease.id);
  assert.equal(await lease.extend(), true);
  assert.ok(await client.zScore(TIMERS, lease.id) >= before + 25_000);
  const theirs = await hasty.pop();
  assert.deepEqual([theirs.id, theirs.attempt], [lease.id, 2]);
  assert.equal(await lease.extend(), false);
  await lease.nack();
  assert.deepEqual(await ours.pop({ timeout: 0 }), NOTHING);
  assert.equal(await theirs.extend(), true);
  await theirs.ack();
  assert.equal(await theirs.extend(), false);
  await client.flushAll();
  assert.equal(await theirs.extend(), false);
});

test("nack counts the attempt, and its delay may outlast the lease", async ({ open }) => {
  const channel = open({ redeliverAfter: 30 });
  await channel.push("job");
  const first = await open().pop();
  await first.nack();
  assert.equal(await first.extend(), false);
  const second = await open().pop({ timeout: 0 });
  await first.nack();
  const began = performance.now();
  await second.nack({ delay: 250 });
  await second.nack();
  assert.deepEqual(await finish(channel), ["job", 3]);
  assert.ok(performance.now() - began >= 248);
  for (const options of [{ delay: -1 }, { delay: NaN }, { delay: "1" }, 5]) {
    await assert.rejects(second.nack(options), /Cannot give back a value: (delay|options) must/);
  }
});

test("a delayed value holds up no other, and keeps a closed channel open", async ({ open }) => {
  const channel = open();
  for (const value of "ab") await channel.push(value);
  await channel.close();
  for await (const { nack } of channel) {
    await nack({ delay: 600_000 });
    break;
  }
  assert.deepEqual(await finish(channel), ["b", 1]);
  assert.deepEqual(await channel.pop({ timeout: 20 }), NOTHING);
});

test("extend and nack work in a cancelled fiber, and stats does not", async (it) => {
  const channel = it.open();
  await channel.push(1);
  await it.service.execute(async () => {
    const { extend, nack } = await channel.pop();
    thisFiber.current.cancel();
    assert.equal(await extend(), true);
    await nack();
    await assert.rejects(channel.stats(), FiberInterruptedError);
  });
  assert.deepEqual(await finish(channel), [1, 2]);
});

test("values that are due together come again in their order", async ({ open }) => {
  const channel = open();
  await Promise.all(range(30).map((n) => channel.push(n)));
  await Promise.all(range(30).map(() => channel.pop()));
  await delay(5);
  const hasty = open({ redeliverAfter: 1 });
  for (const n of range(30)) assert.deepEqual(await finish(hasty), [n, 2]);
});

test("stats tell what waits and what is in flight", async ({ open, client }) => {
  const channel = open();
  const empty = { waiting: 0, inFlight: 0, oldestAge: 0, isClosed: false };
  assert.deepEqual(await channel.stats(), empty);
  assert.deepEqual(await client.keys("*"), []);
  const began = Date.now();
  for (const n of range(3)) await channel.push(n);
  await delay(30);
  const [first, second] = [await channel.pop(), await channel.pop()];
  assert.deepEqual(await counts(channel), [1, 2]);
  await second.nack({ delay: 600_000 });
  assert.deepEqual(await counts(channel), [2, 1]);
  await first.ack();
  await channel.close();
  const { oldestAge, ...rest } = await open().stats();
  assert.deepEqual(rest, { waiting: 2, inFlight: 0, isClosed: true });
  assert.ok(oldestAge >= 28 && oldestAge <= Date.now() - began + 1, `${oldestAge}`);
});

test("a prefix keeps channels of one name apart", async ({ open, client }) => {
  const [ours, theirs] = ["a:", "b:"].map((prefix) => open({ prefix }));
  await ours.push(1);
  assert.deepEqual(await theirs.pop({ timeout: 0 }), NOTHING);
  await (await ours.pop()).nack();
  for (const key of await client.keys("*")) assert.match(key, /^a:weft:channel:\{jobs\}:/);
  for (const prefix of [1, "a{}"]) assert.throws(() => open({ prefix }), /prefix must be/);
});

test("an idle poll reads none of the pending entries", async ({ open, client }) => {
  const channel = open();
  await Promise.all(range(3000).map((n) => channel.push(n)));
  const leases = await Promise.all(range(3000).map(() => channel.pop()));
  await Promise.all(leases.slice(1500).map(({ nack }) => nack({ delay: 600_000 })));
  const monitor = await client.duplicate().connect();
  const lines = [];
  await monitor.monitor((line) => lines.push(line));
  assert.deepEqual(await channel.pop({ timeout: 0 }), NOTHING);
  await client.echo("the end");
  await until(() => lines.at(-1)?.includes("the end"));
  monitor.destroy();
  assert.ok(lines.length < 16, lines.join("\n"));
  const ranges = lines.filter((line) => line.includes("XPENDING"));
  assert.deepEqual(ranges.map((line) => line.includes(`"(${leases.at(-1).id}"`)), [true]);
});

test("the timers are rebuilt if they are lost, and forget what is gone", async (it) => {
  const channel = it.open();
  await Promise.all(range(1500).map((n) => channel.push(n)));
  const [removed] = await Promise.all(range(1500).map(() => channel.pop()));
  await it.client.del(TIMERS);
  await it.client.xDel(STREAM, removed.id);
  await channel.close();
  const values = [];
  for await (const { value, ack } of it.open({ redeliverAfter: 1 })) {
    values.push(value);
    await ack();
  }
  assert.deepEqual(values.sort((a, b) => a - b), range(1500).slice(1));
  assert.deepEqual(await it.client.zRange(TIMERS, 0, -1), ["index"]);
});

test("a push that waits for room uploads its value about once", async ({ open, network }) => {
  const [producer, consumer] = [open({ upperBound: 4 }, network.client), open()];
  const pushes = Promise.all(range(100).map((n) => producer.push(`value ${n}`)));
  for (const n of range(100)) {
    assert.deepEqual(await finish(consumer), [`value ${n}`, 1]);
    if (n % 10 === 0) await delay(10);
  }
  await pushes;
  // Only the first command is sent before anything is known of the room.
  const later = network.commands.slice(1).flat().filter((arg) => arg.startsWith('"value'));
  assert.equal(later.length, 96);
});

test("values of a megabyte cross whole, each in a command of its own", async ({ open, network }) => {
  const channel = open({}, network.client);
  const values = range(6).map((n) => `${n}é`.repeat(2 ** 19));
  await Promise.all(values.map((value) => channel.push(value)));
  assert.equal(network.commands.length, 6);
  const leases = await Promise.all(values.map(() => channel.pop({ timeout: 20_000 })));
  assert.ok(leases.every(({ value, attempt }, n) => value === values[n] && attempt === 1));
  assert.equal(network.commands.length, 12);
});

test("what JSON would lose is refused, and other objects cross", async ({ open, service }) => {
  class Hidden {
    #cents = 5;
    add(cents) {
      this.#cents += cents;
    }
  }
  class Derived {
    get total() {
      return 5;
    }
  }
  const channel = open();
  const lost = [
    Promise.resolve(1),
    service.execute(() => 1),
    new Mutex(),
    new File(["bytes"], "a.txt"),
    new Headers({ a: "b" }),
    new URLSearchParams("a=1"),
    new FormData(),
    new Response(),
    new ReadableStream(),
    new WeakMap(),
    new SharedArrayBuffer(1),
    new Date(NaN),
    new Number(NaN),
    Object(1n),
    [1].values(),
    Object.assign(new (class extends Map {})(), { field: 1 }),
    Object.create({ inherited: 1 }),
    new Hidden(),
    new Derived(),
  ];
  // On Bun some of these have a toJSON that keeps their content.
  for (const field of lost.filter((it) => it instanceof Date || it.toJSON === undefined)) {
    await assert.rejects(channel.push({ field }), /TypeError: .*"field" must be JSON data/);
    await assert.rejects(channel.push([field]), TypeError);
  }
  const circle = { list: [] };
  circle.list.push(circle, circle);
  for (const value of [circle, Array(1), { a: [{ b: Infinity }] }, { toJSON: () => new Set() }]) {
    await assert.rejects(channel.push(value), TypeError);
  }
  await assert.rejects(channel.push(lost[0]), /await it first/);
  const tagged = Object.assign(Object.create({ [Symbol.toStringTag]: "Point" }), { x: 1 });
  const kept = [new Date(0), new URL("a:b"), new (class {})(), Object.create(null), tagged];
  await channel.push([...kept, Object.assign(new Derived(), { x: 1 }), new String("a"), null]);
  const expected = ["1970-01-01T00:00:00.000Z", "a:b", {}, {}, { x: 1 }, { x: 1 }, "a", null];
  assert.deepEqual(await finish(channel), [expected, 1]);
});

test("disposal leaves an ack that is under way its own timeout", async ({ open, network }) => {
  const channel = open({}, network.client);
  await channel.push("job");
  const lease = await channel.pop();
  const ack = network.holdReply();
  const acknowledged = lease.ack();
  const pop = network.holdReply();
  const idle = channel.pop();
  await Promise.all([ack.reached, pop.reached]);
  await channel[Symbol.asyncDispose]();
  ack.release();
  await acknowledged;
  assert.deepEqual(await idle, { status: "closed" });
});

// blockingClient

const isBlocked = async (client) => /blocked_clients:1/.test(await client.info("clients"));

test("with blockingClient, a waiting pop does not poll, and hears of each change", async (it) => {
  const [channel, other] = [it.open({ blockingClient: await it.redis.connect() }), it.open()];
  /** Gives what a waiting pop gets after `change`, which must be what ends the blocking read. */
  async function popAfter(change) {
    const waiting = channel.pop();
    await until(() => isBlocked(it.client));
    await change();
    const { value, attempt, status, ack } = await waiting;
    await ack?.();
    return status === "success" ? [value, attempt] : status;
  }
  assert.deepEqual(await popAfter(() => other.push("new")), ["new", 1]);
  for (const delay of [0, 30]) {
    await other.push("retried");
    const { nack } = await other.pop();
    assert.deepEqual(await popAfter(() => nack({ delay })), ["retried", 2]);
  }
  await it.client.configResetStat();
  const began = performance.now();
  assert.deepEqual(await channel.pop({ timeout: 600 }), NOTHING);
  assert.ok(await callsOf(it.client, "evalsha") <= 3 + (performance.now() - began) / 1000);
  assert.equal(await popAfter(() => other.close()), "closed");
});

test("a nack, a close and the last ack wake the blocked readers", async ({ open, client }) => {
  const channel = open();
  const lastWake = async () => (await client.xRange(`${STREAM}:wake`, "-", "+")).at(-1)?.id;
  await channel.push(1);
  await (await channel.pop()).nack();
  const afterNack = await lastWake();
  await channel.close();
  await finish(channel);
  const afterAck = await lastWake();
  await channel.close();
  assert.equal(new Set([undefined, afterNack, afterAck, await lastWake()]).size, 4);
  assert.equal(await client.xLen(`${STREAM}:wake`), 1);
  assert.ok(await client.pTTL(`${STREAM}:wake`) > 0);
});

test("with blockingClient, a lease that runs out is taken over", async ({ open, redis }) => {
  const channel = open({ redeliverAfter: 50, blockingClient: await redis.connect() });
  await channel.push("job");
  await channel.pop();
  assert.deepEqual(await finish(channel), ["job", 2]);
});

test("a pop that leaves a blocking read takes nothing, and disposal ends the read", async (it) => {
  const channel = it.open({ blockingClient: await it.redis.connect() });
  const fiber = it.service.execute(() => channel.pop());
  await parked(fiber);
  await until(() => isBlocked(it.client));
  fiber.interrupt();
  await it.open().push("job");
  assert.deepEqual(await finish(it.open()), ["job", 1]);
  const waiting = channel.pop();
  await until(() => isBlocked(it.client));
  await channel[Symbol.asyncDispose]();
  assert.deepEqual([await waiting, await isBlocked(it.client)], [{ status: "closed" }, false]);
});

test("pops poll once blockingClient has gone, and say if it is refused", async (it) => {
  const blockingClient = await it.redis.connect();
  const waiting = finish(it.open({ blockingClient }));
  await until(() => isBlocked(it.client));
  blockingClient.destroy();
  await it.open().push("job");
  assert.deepEqual(await waiting, ["job", 1]);

  await it.client.sendCommand("ACL SETUSER blind on >secret ~* +@all -xread".split(" "));
  const blind = await it.redis.connect({ username: "blind", password: "secret" });
  await assert.rejects(
    it.open({ blockingClient: blind }).pop(),
    /blockingClient was refused: NOPERM/,
  );
  assert.throws(() => it.open({ blockingClient: it.client }), /must be a second connection/);
  assert.throws(() => it.open({ blockingClient: {} }), /blockingClient must be a connected/);
});
