// What every channel does, on one thread.
import assert from "node:assert/strict";
import { ChannelClosedError, popFrom, pushTo, select, sleepUntil, TimeoutError } from "@weft/weft";
import { delay, parked, range, testService, until } from "../support/mod.ts";

const success = (value) => ({ status: "success", value });

function drain(channel) {
  const values = [];
  for (let result; (result = channel.tryPop()).status === "success";) values.push(result.value);
  return values;
}

/** Each gets `make(upperBound, lowerBound)` and a service. */
const ALL = {
  async "values come out in order, and undefined and null are values"(make) {
    const channel = make(16);
    const values = [1, undefined, null, "", 0, -0, NaN, false, "é😀", { a: [undefined] }, 2n];
    for (const value of values) assert.equal(await channel.push(value), "success");
    assert.deepEqual([channel.size, channel.isEmpty], [values.length, false]);
    for (const value of values) assert.deepEqual(await channel.pop(), success(value));
    assert.deepEqual([channel.size, channel.isEmpty], [0, true]);
  },

  async "each miss has its status"(make) {
    const channel = make(4);
    assert.deepEqual(channel.tryPop(), { status: "empty" });
    assert.deepEqual(await channel.pop({ timeout: 0.1 }), { status: "timeout" });
    await assert.rejects(channel.valuePop({ timeout: 0.1 }), TimeoutError);
    assert.equal(channel.isClosed, false);
    channel.close();
    channel.close();
    assert.equal(channel.isClosed, true);
    assert.deepEqual([channel.tryPush(1), await channel.push(1)], ["closed", "closed"]);
    assert.deepEqual([channel.tryPop(), await channel.pop()], Array(2).fill({ status: "closed" }));
    await assert.rejects(channel.valuePop(), ChannelClosedError);
  },

  async "tryPush wakes a waiting popper"(make, service) {
    const channel = make(1);
    const popper = service.execute(() => channel.valuePop());
    await parked(popper);
    assert.equal(channel.tryPush("a"), "success");
    assert.deepEqual([channel.size, channel.tryPop().status], [0, "empty"]);
    assert.equal(await popper, "a");
  },

  async "close wakes every popper"(make, service) {
    const channel = make(1);
    const poppers = range(3).map(() => service.execute(() => channel.pop()));
    await parked(...poppers);
    channel[Symbol.dispose]();
    assert.deepEqual(await Promise.all(poppers), Array(3).fill({ status: "closed" }));
  },

  async "a push on the tick of an interruption is returned or stays queued"(make, service) {
    for (const isPushFirst of [true, false]) {
      const channel = make(1);
      const got = [];
      const popper = service.execute(async () => got.push(await channel.valuePop()));
      await parked(popper);
      if (isPushFirst) channel.tryPush("x");
      popper.interrupt();
      if (!isPushFirst) channel.tryPush("x");
      await popper.wait();
      assert.deepEqual([got, drain(channel)], isPushFirst ? [["x"], []] : [[], ["x"]]);
    }
  },

  async "a push on the tick of a timeout is returned or stays queued"(make, service) {
    for (const lead of [-0.001, 0, 0.001]) {
      const channel = make(1);
      const deadline = service.now() + 2;
      const [popped] = await Promise.all([
        service.execute(() => channel.pop({ deadline })),
        service.execute(() => sleepUntil(deadline + lead).then(() => channel.push("x"))),
      ]);
      const got = popped.status === "success" ? [popped.value] : [];
      assert.deepEqual([...got, ...drain(channel)], ["x"]);
    }
  },

  async "iteration ends with the channel, and leaving it early closes nothing"(make) {
    const channel = make(4);
    range(3).forEach((n) => channel.tryPush(n));
    for await (const _ of channel) break;
    assert.equal(channel.isClosed, false);
    channel.close();
    assert.deepEqual(await Array.fromAsync(channel), [1, 2]);
  },

  async "many producers and consumers get each value once"(make, service) {
    const channel = make(3, 1);
    const consumers = range(3).map(() => service.execute(() => Array.fromAsync(channel)));
    await Promise.all(
      range(3).map((producer) =>
        service.execute(async () => {
          for (const n of range(100)) await channel.push(100 * producer + n);
        })
      ),
    );
    channel.close();
    assert.deepEqual((await Promise.all(consumers)).flat().sort((a, b) => a - b), range(300));
  },

  async "select takes from one channel only"(make, service) {
    const [a, b] = [make(2), make(2)];
    const selecting = service.execute(() => select({ a: popFrom(a), b: popFrom(b) }));
    await parked(selecting);
    b.tryPush("first");
    a.tryPush("second");
    assert.deepEqual(await selecting, { key: "b", ...success("first") });
    assert.deepEqual(await select({ b: pushTo(b, "third") }), { key: "b", status: "success" });
    assert.deepEqual([drain(a), drain(b)], [["second"], ["third"]]);
  },

  async "readable takes nothing before it is read"(make) {
    const channel = make(4);
    range(3).forEach((n) => channel.tryPush(n));
    const reader = channel.readable.getReader();
    await delay(1);
    assert.equal(channel.size, 3);
    assert.deepEqual(await reader.read(), { done: false, value: 0 });
    await delay(1);
    assert.equal(channel.size, 2);
    reader.releaseLock();
    channel.close();
    assert.deepEqual(await Array.fromAsync(channel.readable), [1, 2]);
  },

  async "a reader that cancels or lets go during a read loses no value"(make) {
    for (const leave of [(reader) => reader.cancel(), (reader) => reader.releaseLock()]) {
      const channel = make(2);
      const reader = channel.readable.getReader();
      const reading = reader.read().catch(() => {});
      await delay(1);
      await leave(reader);
      await reading;
      assert.equal(channel.tryPush("kept"), "success");
      assert.deepEqual(drain(channel), ["kept"]);
    }
  },

  async "a pipe into writable closes the channel at its end"(make) {
    const channel = make(2);
    const piping = ReadableStream.from(range(10)).pipeTo(channel.writable);
    assert.deepEqual(await Array.fromAsync(channel), range(10));
    await piping;
  },

  async "a write to a closed channel rejects"(make) {
    const channel = make(2);
    channel.close();
    await assert.rejects(channel.writable.getWriter().write(1), ChannelClosedError);
  },
};

const BOUNDED = {
  "bad bounds are refused"(make) {
    for (const bounds of [[0], [-1], [1.5], [NaN], ["4"], [Infinity], [4, -1], [4, 0.5]]) {
      assert.throws(() => make(...bounds), RangeError, String(bounds));
    }
    assert.throws(() => make(8, 9), /lowerBound must be below upperBound \(8\), received 9/);
    assert.deepEqual([make(8).upperBound, make(8).lowerBound], [8, 7]);
  },

  "it is full from the upper bound until it is down at the lower one"(make) {
    const channel = make(8, 2);
    for (const _ of range(20)) {
      while (channel.size < 8) assert.equal(channel.tryPush(0), "success");
      while (channel.size > 2) {
        assert.deepEqual([channel.isFull, channel.tryPush(0)], [true, "full"]);
        channel.tryPop();
      }
      assert.equal(channel.isFull, false);
    }
  },

  async "the producer resumes at the lower bound each time, also after a burst"(make, service) {
    const channel = make(8, 2);
    let pushed = 0;
    const producer = service.execute(async () => {
      while (await channel.push(pushed) === "success") pushed++;
    });
    const popped = [];
    for (const round of range(10)) {
      await until(() => channel.size === 8 && producer.state === "waiting");
      const before = pushed;
      for (const _ of range(5)) popped.push(channel.tryPop().value);
      if (round % 2) await delay(1);
      assert.deepEqual([channel.size, pushed], [3, before]);
      popped.push(channel.tryPop().value);
      await until(() => pushed > before);
    }
    channel.close();
    await producer;
    assert.deepEqual([...popped, ...drain(channel)], range(pushed));
  },

  async "a push that timed out pushed nothing"(make) {
    const channel = make(1);
    await channel.push("in");
    assert.equal(await channel.push("out", { timeout: 0.1 }), "timeout");
    assert.deepEqual(drain(channel), ["in"]);
  },

  async "close refuses the waiting pushers, and the queued values stay"(make, service) {
    const channel = make(2);
    const pushers = range(5).map((n) => service.execute(() => channel.push(n)));
    await parked(...pushers.slice(2));
    channel.close();
    const statuses = ["success", "success", "closed", "closed", "closed"];
    assert.deepEqual(await Promise.all(pushers), statuses);
    assert.deepEqual([channel.isFull, drain(channel)], [false, [0, 1]]);
    assert.equal(channel.tryPop().status, "closed");
  },

  async "writable waits while it is full, and aborting it closes the channel"(make) {
    const channel = make(1);
    const writer = channel.writable.getWriter();
    await writer.write("in");
    const refused = assert.rejects(writer.write("out"), ChannelClosedError);
    await delay(1);
    await writer.abort().catch(() => {});
    await refused;
    assert.deepEqual([channel.isClosed, drain(channel)], [true, ["in"]]);
  },
};

/** The checks that push with nobody popping, and expect the value to be queued. */
const NEED_A_BUFFER = [
  "values come out in order, and undefined and null are values",
  "a push on the tick of an interruption is returned or stays queued",
  "a push on the tick of a timeout is returned or stays queued",
  "iteration ends with the channel, and leaving it early closes nothing",
  "select takes from one channel only",
  "readable takes nothing before it is read",
  "a reader that cancels or lets go during a read loses no value",
];

export function holdToChannelContract(name, make, { isBounded, hasBuffer = true }) {
  for (const [title, check] of Object.entries({ ...ALL, ...isBounded && BOUNDED })) {
    if (!hasBuffer && NEED_A_BUFFER.includes(title)) continue;
    Deno.test(`${name}: ${title}`, async () => {
      await using service = testService();
      await check(make, service);
    });
  }
}
