import assert from "node:assert/strict";
import { FiberInterruptedError, thisFiber } from "@weft/weft";
import { RedisChannel, StoreError } from "@weft/weft/channel/redis";
import { StoreError as LimiterStoreError } from "@weft/weft/rate-limit/redis";
import { holdToGuarantees, row } from "../support/guarantees.ts";
import { delay, parked, range } from "../support/mod.ts";
import { clientsOfEachKind } from "../support/redis.ts";
import { channelTest as test, definition, finish, setUp, STATE, STREAM } from "../redis/support.ts";

/** Whether a push goes in without waiting. */
async function hasRoom(channel, value = 0) {
  return await channel.push(value, { timeout: 0 }) === "success";
}

holdToGuarantees({
  "RedisChannel.pop": row(
    async () => {
      const it = await setUp();
      return { ...it, ours: it.open(), theirs: it.open() };
    },
    ({ ours }, options) => ours.pop(options),
    ({ theirs }) => theirs.push(1),
    { remote: true, timeout: { status: "timeout" } },
  ),
  "RedisChannel.push": row(
    async () => {
      const it = await setUp();
      const ours = it.open({ upperBound: 1 });
      await ours.push(0);
      return { ...it, ours, theirs: it.open() };
    },
    ({ ours }, options) => ours.push(1, options),
    ({ theirs }) => finish(theirs),
    { remote: true, timeout: "timeout" },
  ),
}, definition);

test("JSON values arrive in order through each kind of client", async ({ redis, client, open }) => {
  const values = [null, 0, false, "", "a\r\n$3\r\n", "é😀\ud800", [1, [2]], { a: { b: -1.5 } }];
  for (const each of await clientsOfEachKind(redis)) {
    const channel = open({}, each);
    await Promise.all(values.map((value) => channel.push(value)));
    for (const value of values) assert.deepEqual(await finish(channel), [value, 1]);
    assert.deepEqual(await channel.pop({ timeout: 0 }), { status: "timeout" });
    assert.equal(await client.xLen(STREAM), 0);
    assert.equal((await client.xPending(STREAM, "weft")).pending, 0);
  }
});

test("calls that come together share round trips and keep order", async ({ open, network }) => {
  const channel = open({}, network.client);
  await Promise.all(range(300).map((n) => channel.push(n)));
  const popped = await Promise.all(range(300).map(() => channel.pop()));
  assert.deepEqual(popped.map(({ value }) => value), range(300));
  assert.equal(network.commands.length, 10);
});

test("the watermarks hold across processes, and count until ack", async ({ open }) => {
  const [one, other] = range(2).map(() => open({ upperBound: 8, lowerBound: 2 }));
  const consumer = open();
  for (const pushes of [8, 6, 6]) {
    for (const n of range(pushes)) assert.ok(await hasRoom(n % 2 ? one : other));
    const deliveries = await Promise.all(range(6).map(() => consumer.pop()));
    for (const { ack } of deliveries) {
      assert.deepEqual([await hasRoom(one), await hasRoom(other)], [false, false]);
      await ack();
    }
  }
});

test("what is not acknowledged comes again, and no sooner than due", async ({ open }) => {
  const [one, other] = range(2).map(() => open({ redeliverAfter: 40 }));
  await one.push("job");
  const began = performance.now();
  const first = await one.pop();
  assert.equal((await other.pop()).attempt, 2);
  assert.deepEqual(await finish(one), ["job", 3]);
  assert.ok(performance.now() - began >= 78);
  await first.ack();
  assert.equal((await other.pop({ timeout: 60 })).status, "timeout");
});

test("close reaches every process, and the channel drains", async ({ open, service }) => {
  const [producer, consumer, closer] = range(3).map(() => open({ upperBound: 2 }));
  for (const n of range(2)) await producer.push(n);
  const waiting = producer.push(2);
  const unfinished = await consumer.pop();
  await closer.close();
  await closer.close();
  assert.deepEqual([await waiting, await producer.push(3)], ["closed", "closed"]);
  assert.deepEqual(await finish(consumer), [1, 1]);
  // Whoever has the last value may yet die, so the others stay.
  assert.equal((await consumer.pop({ timeout: 5 })).status, "timeout");
  const rest = service.execute(() => Array.fromAsync(open()));
  await unfinished.ack();
  assert.deepEqual(await rest, []);
  assert.deepEqual(await consumer.pop(), { status: "closed" });
});

test("ack, close and disposal work in a cancelled fiber", async ({ open, service, client }) => {
  await open().push(1);
  await service.execute(async () => {
    await using channel = open();
    for await (const { ack } of channel) {
      thisFiber.current.cancel();
      await ack();
      await channel.close();
      break;
    }
  });
  assert.deepEqual([await client.xLen(STREAM), await client.hGet(STATE, "closed")], [0, "1"]);
});

test("disposal ends this object's calls, and no other's", async ({ open }) => {
  const channel = open({ upperBound: 1 });
  await channel.push(1);
  const { ack } = await channel.pop();
  const waiting = Promise.all([channel.pop(), channel.push(2)]);
  await delay(5);
  await channel[Symbol.asyncDispose]();
  assert.deepEqual(await waiting, [{ status: "closed" }, "closed"]);
  assert.deepEqual([await channel.pop(), await channel.push(2)], [{ status: "closed" }, "closed"]);
  await ack();
  assert.ok(await hasRoom(open({ upperBound: 1 })));
});

test("waiting pops share a poll and leave the connection free", async (it) => {
  const channel = it.open({}, it.network.client);
  const fibers = range(100).map(() => it.service.execute(() => channel.pop()));
  await parked(...fibers);
  const [before, began] = [it.network.commands.length, performance.now()];
  await delay(150);
  assert.equal(await it.client.ping(), "PONG");
  assert.ok(it.network.commands.length - before <= 9 + (performance.now() - began) / 50);
  assert.deepEqual(await it.client.keys("*"), []);
});

test("a value on its way to a pop that has left is given back", async (it) => {
  const [channel, other] = [it.open({}, it.network.client), it.open()];
  for (const end of [(fiber) => fiber.interrupt(), (fiber) => fiber.join()]) {
    for (const value of "ab") await other.push(value);
    const { reached, release } = it.network.holdReply();
    const fiber = it.service.execute(() => channel.pop({ timeout: 100 }));
    await reached;
    await end(fiber);
    await fiber.wait();
    release();
    assert.deepEqual([await finish(channel), await finish(other)], [["a", 1], ["b", 1]]);
  }
});

test("a push that is interrupted on its way completes if it went in", async (it) => {
  const channel = it.open({}, it.network.client);
  const { reached, release } = it.network.holdReply();
  const fiber = it.service.execute(async () => [
    await channel.push(1),
    thisFiber.interruptionRequested,
  ]);
  await reached;
  fiber.interrupt();
  release();
  assert.deepEqual(await fiber, ["success", true]);
  assert.equal(await it.client.xLen(STREAM), 1);
});

test("a push without a reply says so, and is not sent twice", async ({ open, client, network }) => {
  const channel = open({}, network.client);
  network.loseReply();
  await assert.rejects(channel.push(1), {
    name: "StoreError",
    message: /outcome is unknown: the value may or may not have been pushed/,
    isOutcomeUnknown: true,
  });
  assert.equal(await client.xLen(STREAM), 1);
});

test("a pop whose reply is lost loses no value, and an ack is repeated", async (it) => {
  const channel = it.open({ redeliverAfter: 20 }, it.network.client);
  await channel.push("job");
  it.network.loseReply();
  const { value, attempt, ack } = await channel.pop();
  assert.deepEqual([value, attempt], ["job", 2]);
  it.network.loseReply();
  await ack();
  assert.equal(await it.client.xLen(STREAM), 0);
});

test("every call ends while Redis is silent", async ({ redis, open, service }) => {
  const [hasty, timed, interrupted, disposed] = [open({ timeout: 50 }), open(), open(), open()];
  redis.freeze();
  const unknown = { name: "StoreError", isOutcomeUnknown: true };
  const fiber = service.execute(() => interrupted.push(1));
  const calls = Promise.all([
    assert.rejects(hasty.pop(), unknown),
    assert.rejects(hasty.close(), unknown),
    assert.rejects(timed.push(1, { timeout: 10 }), unknown),
    assert.rejects(disposed.push(1), unknown),
    timed.pop({ timeout: 10 }).then(({ status }) => assert.equal(status, "timeout")),
    assert.rejects(
      fiber.join(),
      (error) => error instanceof FiberInterruptedError && /may or may not/.test(error.message),
    ),
  ]);
  await parked(fiber);
  await delay(0);
  const behind = timed.push(2, { timeout: 0 });
  fiber.interrupt();
  await Promise.all([calls, disposed[Symbol.asyncDispose]()]);
  assert.equal(await behind, "timeout");
  redis.thaw();
});

test("a waiting pop outlasts a restart of Redis", async ({ redis, client, open }) => {
  const channel = open();
  await channel.push("before");
  const { ack } = await channel.pop();
  const waiting = channel.pop();
  await redis.restart();
  await ack();
  await channel.push("after");
  assert.equal((await waiting).value, "after");
  assert.equal(await client.xLen(STREAM), 1);
}, ["--appendonly", "yes", "--appendfsync", "always"]);

test("format 1 is read and written as documented", async ({ client, open }) => {
  const send = (line) => client.sendCommand(line.split(" "));
  await send(`HSET ${STATE} format 1 resumeAt 1`);
  await send(`XGROUP CREATE ${STREAM} weft 0 MKSTREAM`);
  for (const n of [1, 2]) await send(`XADD ${STREAM} ${n}-0 value {"n":${n}}`);
  await send(`XREADGROUP GROUP weft weft COUNT 1 STREAMS ${STREAM} >`);
  await send(`XCLAIM ${STREAM} weft weft 0 1-0 IDLE 60000 JUSTID`);
  const channel = open();
  assert.equal(await hasRoom(channel), false);
  assert.deepEqual([await finish(channel), await finish(channel)], [[{ n: 1 }, 2], [{ n: 2 }, 1]]);

  await client.flushAll();
  await open({ upperBound: 1 }).push({ n: 3 });
  await channel.close();
  assert.deepEqual((await client.keys("*")).sort(), [STATE, STREAM]);
  assert.deepEqual({ ...await client.hGetAll(STATE) }, { format: "1", resumeAt: "0", closed: "1" });
  assert.deepEqual((await send(`XRANGE ${STREAM} - +`))[0][1], ["value", '{"n":3}']);
  assert.deepEqual((await client.xInfoGroups(STREAM)).map(({ name }) => name), ["weft"]);
});

test("another format, or an entry that is not JSON, is a clear error", async ({ client, open }) => {
  const channel = open();
  await channel.push(1);
  await finish(channel);
  const id = await client.xAdd(STREAM, "*", { value: "{" });
  await assert.rejects(channel.pop(), new RegExp(`StoreError.*entry ${id} .* is not JSON`));
  await client.hSet(STATE, "format", "2");
  for (const call of [() => channel.push(1), () => channel.pop(), () => channel.close()]) {
    await assert.rejects(call(), /StoreError.*format version 2, and this release reads version 1/);
  }
});

test("bad arguments are named, and push nothing", async ({ client, open }) => {
  assert.equal(StoreError, LimiterStoreError);
  assert.throws(() => open({}, {}), /client must be a connected/);
  assert.throws(() => open({}, client, ""), /name must be/);
  assert.throws(() => new RedisChannel(client, "a", 8), /options must be/);
  for (const name of ["upperBound", "lowerBound", "redeliverAfter", "timeout"]) {
    for (const bad of [-1, NaN, Infinity, "1"]) {
      assert.throws(() => open({ [name]: bad }), new RegExp(`RangeError.*${name} must be`));
    }
  }
  assert.throws(() => open({ upperBound: 2, lowerBound: 2 }), /below upperBound/);
  for (
    const value of [undefined, () => {}, 1n, NaN, { a: new Map() }, [new Uint8Array(1)], [
      undefined,
    ], /x/]
  ) {
    await assert.rejects(open().push(value), /TypeError: Cannot push: .* must be JSON data/);
  }
  assert.deepEqual(await client.keys("*"), []);
});
