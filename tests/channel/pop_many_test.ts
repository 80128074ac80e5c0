import assert from "node:assert/strict";
import {
  BoundedChannel,
  popFrom,
  scope,
  select,
  sleepFor,
  ThreadChannel,
  TimeoutError,
  UnboundedChannel,
  withTimeout,
} from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { holdToGuarantees, row } from "../support/guarantees.ts";
import { parked, range, runScript, testService } from "../support/mod.ts";
import { cells, failure, reaches } from "../service/threads/support.ts";

const success = (value) => ({ status: "success", value });
const feed = (channel, ...values) => values.forEach((value) => channel.tryPush(value));
const LONG = 600_000;

const CHANNELS = {
  UnboundedChannel: () => new UnboundedChannel(),
  BoundedChannel: (upper = 16, lower?) => new BoundedChannel(upper, lower),
  ThreadChannel: (upper = 16, lowerBound?) => new ThreadChannel(upper, { lowerBound }),
};

/** Each gets `make(upperBound?, lowerBound?)` and a service. */
const ALL = {
  async "it takes one to max values, in order, and then says closed"(make) {
    const channel = make();
    const first = channel.popMany(3);
    feed(channel, 0, undefined, 2, 3, 4, 5);
    assert.deepEqual(await first, success([0]));
    assert.deepEqual(await channel.popMany(3), success([undefined, 2, 3]));
    channel.close();
    assert.deepEqual(await channel.popMany(3, { linger: LONG }), success([4, 5]));
    assert.deepEqual(await channel.popMany(3), { status: "closed" });
  },

  async "bad arguments are refused, and take nothing"(make) {
    const channel = make();
    feed(channel, 1);
    for (const max of [0, 1.5, NaN, "2", undefined]) {
      await assert.rejects(channel.popMany(max), /max must be an integer of at least 1/);
    }
    for (const linger of [-1, NaN, "5", null]) {
      await assert.rejects(channel.popMany(1, { linger }), /Cannot call popMany: linger must be/);
    }
    assert.equal(channel.size, 1);
  },

  async "the linger ends when the batch is full, or the channel closed"(make) {
    const channel = make();
    const batches = range(3).map(() => channel.popMany(3, { linger: Infinity }));
    feed(channel, ...range(5));
    channel.close();
    const expected = [success([0, 1, 2]), success([3, 4]), { status: "closed" }];
    assert.deepEqual(await Promise.all(batches), expected);
  },

  async "a timeout during the linger gives what is there"(make) {
    const channel = make();
    for (const timeout of [0, 2]) {
      feed(channel, 1, 2);
      assert.deepEqual(await channel.popMany(5, { linger: LONG, timeout }), success([1, 2]));
      assert.deepEqual(await channel.popMany(5, { linger: 1, timeout }), { status: "timeout" });
    }
  },

  async "later poppers wait behind one that lingers"(make) {
    const channel = make();
    feed(channel, 0);
    const batch = channel.popMany(2, { linger: LONG });
    assert.deepEqual([channel.size, channel.tryPop().status], [1, "empty"]);
    assert.equal((await channel.popMany(2, { timeout: 0 })).status, "timeout");
    const later = [channel.valuePop(), select({ a: popFrom(channel) }), channel.popMany(2)];
    feed(channel, 1, 2, 3, 4);
    assert.deepEqual(await batch, success([0, 1]));
    assert.deepEqual(await Promise.all(later), [2, { key: "a", ...success(3) }, success([4])]);
  },

  async "an interrupted linger leaves its values to those behind it"(make, service) {
    const channel = make();
    feed(channel, 0, 1, 2);
    const lingering = service.execute(() => channel.popMany(5, { linger: LONG }));
    await parked(lingering);
    const later = [channel.valuePop(), channel.popMany(5, { linger: 1 })];
    lingering.interrupt();
    assert.deepEqual(await Promise.all(later), [0, success([1, 2])]);
  },

  async "a limit, a scope, an abort and stop() take nothing"(make) {
    const channel = make();
    feed(channel, 0, 1);
    const linger = (signal?) => channel.popMany(5, { linger: LONG, signal });
    await assert.rejects(withTimeout(1, linger), TimeoutError);
    await assert.rejects(scope(() => linger(), { timeout: 1 }), TimeoutError);
    const controller = new AbortController();
    const all = Promise.allSettled([
      linger(controller.signal),
      select({ a: popFrom(channel) }, controller),
      channel.pop(controller),
    ]);
    controller.abort("why");
    assert.deepEqual(await all, Array(3).fill({ status: "rejected", reason: "why" }));
    const service = testService();
    await parked(...range(2).map(() => service.execute(() => linger())));
    await service[Symbol.asyncDispose]();
    assert.deepEqual(await channel.popMany(5), success([0, 1]));
  },

  async "a reader that let go does not pass a bare value to a batch"(make, service) {
    const channel = make();
    const reader = channel.readable.getReader();
    const reading = reader.read().catch(() => {});
    await service.execute(sleepFor, 1);
    const batch = channel.popMany(2);
    reader.releaseLock();
    await reading;
    feed(channel, "x");
    assert.deepEqual(await batch, success(["x"]));
  },

  "the linger is counted from the first value": (make) =>
    simulate(async (service) => {
      const channel = make();
      const start = service.now();
      service.execute(async () => {
        for (const n of range(4)) await sleepFor(40).then(() => channel.push(n));
      });
      assert.deepEqual(await channel.popMany(9, { linger: 100 }), success([0, 1, 2]));
      assert.equal(Math.round(service.now() - start), 140);
      assert.deepEqual(await channel.popMany(9, { linger: 100 }), success([3]));
      assert.equal(Math.round(service.now() - start), 260);
    }),
};

const BOUNDED = {
  async "it does not linger while the channel is full, down to the lower bound"(make) {
    const channel = make(4, 1);
    const batch = channel.popMany(9, { linger: LONG });
    feed(channel, ...range(8));
    assert.deepEqual(await batch, success([0, 1, 2, 3]));
    const pushes = [8, 9].map((n) => channel.push(n));
    assert.deepEqual(await channel.popMany(2), success([4, 5]));
    assert.equal(channel.isFull, true);
    assert.deepEqual(await channel.popMany(9, { linger: LONG }), success([6, 7]));
    assert.deepEqual(await Promise.all(pushes), ["success", "success"]);
    assert.deepEqual(await channel.popMany(9), success([8, 9]));
  },
};

for (const [name, make] of Object.entries(CHANNELS)) {
  const traits = { timeout: { status: "timeout" }, shown: `${name}.popMany` };
  const lingering = (o) => typeof o === "number" ? o : { ...o, linger: LONG };
  // deno-fmt-ignore
  holdToGuarantees({
    [`${name}.popMany`]: row(() => make(), (c, o) => c.popMany(2, o), (c) => feed(c, 1), traits),
    [`${name}.popMany with linger`]: row(() => make(), (c, o) => c.popMany(2, lingering(o)), (c) => feed(c, 1, 2), traits),
  });
  const checks = { ...ALL, ...name !== "UnboundedChannel" && BOUNDED };
  for (const [title, check] of Object.entries(checks)) {
    Deno.test(`${name}.popMany: ${title}`, async () => {
      await using service = testService();
      await check(make, service);
    });
  }
}

Deno.test("popMany: a linger that no value can end is a deadlock in a simulation", async () => {
  const channel = new UnboundedChannel();
  feed(channel, 1);
  const main = () => channel.popMany(2, { linger: Infinity });
  await assert.rejects(simulate(main), /waits for UnboundedChannel.popMany/);
});

Deno.test("popMany: a linger keeps the process alive, unless it outlived stop()", async () => {
  const { code, stdout } = await runScript(`
    import { Service, thisFiber, UnboundedChannel } from "@weft/weft";
    const channel = new UnboundedChannel();
    const service = new Service({ onError() {} });
    service.execute(async () => {
      using _off = thisFiber.disableInterruption();
      channel.tryPush(1);
      console.log((await channel.popMany(2, { linger: 20 })).value.length);
      channel.tryPush(2);
      service.stop({ timeout: 5 });
      await channel.popMany(2, { linger: ${LONG} });
    });
  `);
  assert.deepEqual([code, stdout], [0, "1\n"]);
});

Deno.test("ThreadChannel.popMany: a value that cannot be read takes no other with it", async () => {
  const channel = new ThreadChannel(8);
  const [Original, value] = [Float16Array, new Float16Array(1)];
  const expected = { name: "TypeError", message: /cannot be read, and is dropped/ };
  // As on a thread that cannot make the value.
  globalThis.Float16Array = undefined;
  try {
    const waiting = channel.popMany(8);
    feed(channel, value, "a", value, "b", value, "c");
    await assert.rejects(waiting, expected);
    assert.deepEqual(await channel.popMany(3), success(["a", "b"]));
    await assert.rejects(channel.pop(), expected);
    await assert.rejects(channel.popMany(1), expected);
    assert.deepEqual(await channel.popMany(8), success(["c"]));
  } finally {
    globalThis.Float16Array = Original;
  }
});

Deno.test("ThreadChannel.popMany across threads", async (t) => {
  await using service = testService({ workers: 3 });

  /** Starts a task, and returns once it lingers for a batch of three. */
  async function lingerIn(channel) {
    const flags = cells();
    const task = service.async(
      (channel, flags) => {
        const waiting = channel.popMany(3, { linger: 600_000 });
        Atomics.store(flags, 0, 1);
        return waiting;
      },
      channel,
      flags,
    );
    await reaches(flags, 0, 1);
    return { task };
  }

  await t.step("a linger keeps its batch from other threads, and no more", async () => {
    const channel = new ThreadChannel(8);
    const { task } = await lingerIn(channel);
    feed(channel, 0, 1);
    assert.equal(channel.tryPop().status, "empty");
    feed(channel, 2, 3);
    const { value: rest } = await channel.popMany(8);
    assert.equal(rest.length, 1);
    assert.deepEqual([...(await task).value, ...rest].sort(), range(4));
  });

  await t.step("an interrupted task leaves its values to another thread", async () => {
    const channel = new ThreadChannel(8);
    const { task } = await lingerIn(channel);
    feed(channel, 0, 1);
    const later = channel.popMany(8);
    task.interrupt();
    assert.deepEqual(await later, success([0, 1]));
  });

  await t.step("a thread that died as it lingered holds up nobody", async () => {
    const channel = new ThreadChannel(8);
    const die = (channel) => (channel.popMany(5, { linger: 600_000 }), Deno.exit(1));
    await failure(service.async(die, channel));
    feed(channel, "x");
    assert.deepEqual(await channel.popMany(8), success(["x"]));
  });

  await t.step("batches that linger, time out and are aborted pass each value once", async () => {
    const channel = new ThreadChannel(16, { lowerBound: 4 });
    const consume = async (channel, max, linger) => {
      const got = [];
      for (let round = 0;; round++) {
        const controller = new AbortController();
        const options = { linger, timeout: round % 3 ? 50 : 0.05, signal: controller.signal };
        const popping = channel.popMany(max, options).catch(() => ({ status: "aborted" }));
        if (round % 5 === 0) controller.abort();
        const { status, value = [] } = await popping;
        if (status === "closed") return got;
        if (value.length > max) throw new Error("too many");
        got.push(...value);
      }
    };
    const kinds = [[7, 1], [100, 0.2], [3, 0]];
    const consumers = kinds.map((kind) => service.async(consume, channel, ...kind));
    for (const n of range(5000)) await channel.push(n);
    channel.close();
    assert.deepEqual((await Promise.all(consumers)).flat().sort((a, b) => a - b), range(5000));
  });
});
