import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";
import {
  ChannelClosedError,
  popFrom,
  pushTo,
  select,
  ThreadChannel,
  ThreadMutex,
  UnboundedChannel,
} from "@weft/weft";
import { holdToGuarantees, row } from "../support/guarantees.ts";
import { parked, range, testService } from "../support/mod.ts";
import { cells, failure, reaches, relay } from "../service/threads/support.ts";
import { holdToChannelContract } from "./channel_contract.ts";

holdToChannelContract("ThreadChannel", (up, lowerBound) => new ThreadChannel(up, { lowerBound }), {
  isBounded: true,
});

const empty = () => new ThreadChannel(1);
function full() {
  const channel = empty();
  channel.tryPush(0);
  return channel;
}
const SELECT = { timeout: { key: undefined, status: "timeout" }, shown: "select" };

// deno-fmt-ignore
holdToGuarantees({
  "ThreadChannel.pop": row(empty, (c, o) => c.pop(o), (c) => c.tryPush(1), { timeout: { status: "timeout" } }),
  "ThreadChannel.push": row(full, (c, o) => c.push(1, o), (c) => c.tryPop(), { timeout: "timeout" }),
  "select with popFrom(ThreadChannel)": row(empty, (c, o) => select({ a: popFrom(c) }, o), (c) => c.tryPush(1), SELECT),
  "select with pushTo(ThreadChannel)": row(full, (c, o) => select({ a: pushTo(c, 1) }, o), (c) => c.tryPop(), SELECT),
});

function through(value) {
  const channel = empty();
  channel.tryPush(value);
  return channel.tryPop().value;
}

Deno.test("ThreadChannel gives back what a structured clone would", async () => {
  const anything = fc.anything({
    maxDepth: 3,
    stringUnit: fc.constantFrom("a", "é", "😀", "\ud800", "\ufeff", "\0", '"', "__proto__"),
    withBigInt: true,
    // Bun's deepEqual takes two equal maps for different if a boxed key occurs twice in them.
    withBoxedValues: !("Bun" in globalThis),
    withMap: true,
    withSet: true,
    withSparseArray: true,
    withTypedArray: true,
  });
  const isClone = (value) => assert.deepEqual(through(value), structuredClone(value));
  await fc.assert(fc.property(anything, isClone), { seed: 4, numRuns: 300 });
  for (const value of [new Date(5), /a/g, "a".match(/a/), JSON.parse('{"__proto__":1}')]) {
    isClone(value);
  }
  const twice = {};
  const cycle = { twice, again: twice };
  const copy = through(Object.assign(cycle, { cycle }));
  assert.ok(copy.twice === copy.again && copy.cycle === copy);
  const error = through(Object.assign(new ChannelClosedError("x"), { code: 7 }));
  assert.ok(error instanceof ChannelClosedError && error.code === 7);
});

Deno.test("ThreadChannel refuses an item that is too large, to the byte", async () => {
  const channel = new ThreadChannel(2, { maxItemSize: 100 });
  const tooLarge = { name: "RangeError", message: /takes 102 bytes, and maxItemSize is 100/ };
  assert.throws(() => channel.tryPush("é".repeat(50)), tooLarge);
  await assert.rejects(channel.push("é".repeat(50)), tooLarge);
  await assert.rejects(select({ a: pushTo(channel, new Uint8Array(100)) }), /maxItemSize/);
  assert.equal(channel.size, 0);
  assert.equal(channel.tryPush("é".repeat(49)), "success");
  assert.equal(channel.tryPop().value, "é".repeat(49));
});

Deno.test("ThreadChannel refuses what it cannot clone", async () => {
  const channel = empty();
  for (const value of [() => {}, Symbol(), [new URL("a:b")], new Blob([]), new ThreadMutex()]) {
    await assert.rejects(channel.push(value), { name: "TypeError", message: /must be cloneable/ });
  }
  assert.equal(channel.size, 0);
});

Deno.test("ThreadChannel: a waiting value that has become too large fails alone", async () => {
  await using service = testService();
  const channel = full();
  const value = [];
  const pushers = [value, "next"].map((it) => service.execute(() => channel.push(it)));
  await parked(...pushers);
  value.push("x".repeat(100_000));
  channel.tryPop();
  await assert.rejects(pushers[0].join(), RangeError);
  assert.equal(await channel.valuePop(), "next");
});

Deno.test("ThreadChannel checks its options", () => {
  assert.throws(
    () => new ThreadChannel(8, 2),
    /options must be an object such as \{ lowerBound: 2 \}/,
  );
  assert.throws(() => new ThreadChannel(8, { maxItemSize: 0 }), /maxItemSize must be an integer/);
  assert.throws(() => new ThreadChannel(1e6, { maxItemSize: 1e6 }), /below 2 GiB/);
  assert.equal(new ThreadChannel(8).maxItemSize, 65_536);
});

Deno.test("ThreadChannel across threads", async (t) => {
  await using service = testService({ workers: 4 });

  /** Starts a task, and returns once it waits in `channel[method](...args)`. */
  async function waitIn(channel, method, ...args) {
    const flags = cells();
    const task = service.async(
      (channel, flags, method, args) => {
        const waiting = channel[method](...args);
        Atomics.store(flags, 0, 1);
        return waiting;
      },
      channel,
      flags,
      method,
      args,
    );
    await reaches(flags, 0, 1);
    return { task };
  }

  await t.step("two producers and two consumers pass each value once", async () => {
    await relay(service, new ThreadChannel(64, { lowerBound: 16 }), 10_000);
    await relay(service, new ThreadChannel(1), 200);
  });

  await t.step("poppers and pushers are served in order, and nobody barges", async () => {
    const channel = empty();
    const poppers = [];
    for (const _ of range(3)) poppers.push((await waitIn(channel, "valuePop")).task);
    for (const n of range(3)) {
      await channel.push(n);
      assert.equal(channel.tryPop().status, "empty");
    }
    assert.deepEqual(await Promise.all(poppers), range(3));
    await channel.push(0);
    for (const n of [1, 2, 3]) await waitIn(channel, "push", n);
    for (const n of range(3)) {
      assert.equal(await channel.valuePop(), n);
      assert.equal(channel.tryPush("barger"), "full");
    }
  });

  await t.step("close wakes the waiters of other threads", async () => {
    const [dry, wet] = [empty(), full()];
    const [popper, pusher] = [await waitIn(dry, "valuePop"), await waitIn(wet, "push", 1)];
    const closed = assert.rejects(popper.task.join(), ChannelClosedError);
    dry.close();
    wet.close();
    assert.equal(await pusher.task, "closed");
    await closed;
  });

  await t.step("pops that keep timing out lose no value", async () => {
    const channel = new ThreadChannel(2);
    const consumers = range(2).map(() =>
      service.async(async (channel) => {
        const got = [];
        for (let result; (result = await channel.pop({ timeout: 0.02 })).status !== "closed";) {
          if (result.status === "success") got.push(result.value);
        }
        return got;
      }, channel)
    );
    for (const n of range(300)) while (await channel.push(n, { timeout: 0.02 }) === "timeout");
    channel.close();
    assert.deepEqual((await Promise.all(consumers)).flat().sort((a, b) => a - b), range(300));
  });

  await t.step("a popper that died holds up nobody", async () => {
    const channel = empty();
    await failure(
      service.async((channel) => (channel.pop(), (globalThis.Deno ?? process).exit(1)), channel),
    );
    channel.tryPush("x");
    assert.equal(channel.tryPop().value, "x");
  });

  await t.step("select hears of a push from another thread", async () => {
    const [shared, local] = [empty(), new UnboundedChannel()];
    const selecting = select({ shared: popFrom(shared), local: popFrom(local) });
    await service.async((channel) => channel.push({ n: 1 }), shared);
    assert.deepEqual(await selecting, { key: "shared", status: "success", value: { n: 1 } });
  });
});
