import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import {
  FiberInterruptedError,
  FiberLocal,
  getCurrentService,
  ManualResetEvent,
  scope,
  ServiceStoppedError,
  sleepFor,
  thisFiber,
  TimeoutError,
  withTimeout,
} from "@weft/weft";
import { delay, range, stall, until } from "../support/mod.ts";
import { DURABLE, finish, STREAM, testsOf } from "./support.ts";

const test = testsOf("RedisChannel.consume");
const FOREVER = 600_000;
const messages = (service) => service.errors.splice(0).map(({ message }) => message);

/** The channel, with these values in it and closed. */
async function filled(channel, values) {
  await Promise.all(values.map((value) => channel.push(value)));
  await channel.close();
  return channel;
}

/** What a new consumer finds at once. */
async function leftIn(channel) {
  const found = [];
  for (let lease; (lease = await channel.pop({ timeout: 0 })).status === "success";) {
    found.push([lease.value, lease.attempt]);
  }
  return found.sort();
}

test("it runs each job once, no more at a time than asked", async ({ open, service, client }) => {
  const channel = await filled(open(), range(500));
  const [done, ids] = [[], new Set()];
  let [running, most] = [0, 0];
  await service.execute(() =>
    channel.consume(async (value, { id, attempt }) => {
      most = Math.max(most, ++running);
      await sleepFor(value % 3);
      running--;
      ids.add(id);
      done.push([value, attempt]);
    }, { concurrency: 100 })
  );
  assert.deepEqual(done.sort(([a], [b]) => a - b), range(500).map((n) => [n, 1]));
  assert.ok(most > 1 && most <= 100, `${most}`);
  assert.deepEqual([ids.size, await client.xLen(STREAM)], [500, 0]);
});

test("it fills all its slots, and takes no value that it has no slot for", async (it) => {
  const channel = await filled(it.open(), range(200));
  const go = new ManualResetEvent();
  let started = 0;
  const consumer = it.service.execute(() =>
    channel.consume(() => (started++, go.wait()), { concurrency: 150 })
  );
  await until(() => started === 150);
  await delay(20);
  assert.deepEqual([started, (await channel.stats()).waiting], [150, 50]);
  go.set();
  await consumer;
});

test("by default jobs run one at a time, in order, also outside a fiber", async ({ open }) => {
  const seen = [];
  await (await filled(open(), range(5))).consume(async (value) => {
    seen.push(value);
    await getCurrentService().execute(() => sleepFor(1));
    seen.push(value);
  });
  assert.deepEqual(seen, range(5).flatMap((n) => [n, n]));
});

test("a handler is a child of the caller, and sees its context", async ({ open, service }) => {
  const [storage, local] = [new AsyncLocalStorage(), new FiberLocal()];
  const channel = await filled(open(), [1, 2, 3]);
  const seen = [];
  await service.execute(() => {
    local.set("local");
    const caller = thisFiber.current.id;
    return storage.run("stored", () =>
      channel.consume((value) => {
        const { parent } = service.dump().find(({ id }) => id === thisFiber.current.id);
        seen.push([storage.getStore(), local.get(), parent === caller]);
        local.set(value);
      }));
  });
  assert.deepEqual(seen, Array(3).fill(["stored", "local", true]));
});

test("a throw is reported, and tried again after the backoff", async ({ open, service }) => {
  const channel = await filled(open(), ["flaky", "fine"]);
  const [runs, times] = [[], []];
  await service.execute(() =>
    channel.consume((value, { attempt }) => {
      runs.push(`${value} ${attempt}`);
      if (value === "flaky") times.push(performance.now());
      if (value === "flaky" && attempt < 3) throw new Error(`failure ${attempt}`);
    }, { backoff: (attempt) => attempt * 100 })
  );
  assert.deepEqual(runs.sort(), ["fine 1", "flaky 1", "flaky 2", "flaky 3"]);
  assert.ok(times[1] - times[0] >= 98 && times[2] - times[1] >= 198, `${times}`);
  assert.deepEqual(messages(service), ["failure 1", "failure 2"]);
});

test("a backoff that fails, or a handler that cancels itself, loses no job", async (it) => {
  const channel = await filled(it.open(), [1]);
  await it.service.execute(() =>
    channel.consume(async (_, { attempt }) => {
      if (attempt > 1) return;
      thisFiber.current.cancel();
      await sleepFor(1);
    }, { backoff: () => "soon" })
  );
  assert.match(messages(it.service).join(), /^Cannot consume: the result of backoff must be/);
});

test("a poison job goes to the dead letters, whole", async ({ open, client, service }) => {
  const poison = { text: "é".repeat(2 ** 20) };
  const channel = await filled(open(), [poison, "fine"]);
  await client.xAdd(STREAM, "*", { value: "{" });
  const deadLetter = open({}, client, "dead");
  let runs = 0;
  await service.execute(() =>
    channel.consume((value) => {
      runs++;
      if (value !== "fine") throw new RangeError("too big");
    }, { maxAttempts: 3, deadLetter, backoff: () => 0 })
  );
  await until(() => service.errors.length === 6);
  assert.deepEqual([runs, messages(service).filter((it) => it === "too big").length], [4, 3]);
  const letters = (await leftIn(deadLetter)).map(([letter]) => letter);
  assert.deepEqual(letters.find(({ value }) => value !== "{"), {
    value: poison,
    error: "RangeError: too big",
    attempts: 3,
  });
  assert.match(letters.find(({ value }) => value === "{").error, /is not JSON/);
  assert.equal(letters.length, 2);
});

test("attempts whose process died count too", async ({ open, client }) => {
  const channel = await filled(open({ redeliverAfter: 1 }), ["fatal"]);
  for (const attempt of [1, 2]) assert.equal((await channel.pop()).attempt, attempt);
  const deadLetter = open({}, client, "dead");
  await open({ redeliverAfter: 500 })
    .consume(() => assert.fail("it ran"), { maxAttempts: 2, deadLetter });
  const [{ value, error, attempts }] = await finish(deadLetter);
  assert.deepEqual([value, attempts], ["fatal", 2]);
  assert.match(error, /did not finish/);
});

test("a job waits for room for its letter, and holds up no other", async (it) => {
  const channel = await filled(it.open(), ["poison", "fine"]);
  const deadLetter = it.open({ upperBound: 1 }, it.client, "dead");
  await deadLetter.push("earlier");
  let isFineDone = false;
  const consumer = it.service.execute(() =>
    channel.consume((value) => {
      if (value === "poison") throw "poisoned";
      isFineDone = true;
    }, { maxAttempts: 1, deadLetter })
  );
  await until(() => isFineDone && it.service.errors.length === 2);
  assert.match(messages(it.service).join(), /deadLetter: that channel has no room/);
  await finish(deadLetter);
  await consumer;
  assert.deepEqual(await finish(deadLetter), [
    { value: "poison", error: "poisoned", attempts: 1 },
    1,
  ]);
});

test("a job whose letter is refused stays, and is not run again", async (it) => {
  const channel = await filled(it.open(), ["poison"]);
  const deadLetter = await filled(it.open({}, it.client, "dead"), []);
  let runs = 0;
  const consumer = it.service.execute(() =>
    channel.consume(() => assert.equal(++runs, 0), { maxAttempts: 1, deadLetter, backoff: () => 5 })
  );
  await until(() => it.service.errors.length >= 4);
  await it.client.del("weft:channel:{dead}:state");
  await consumer;
  assert.match(messages(it.service).at(-1), /that channel is closed/);
  assert.deepEqual([runs, (await finish(deadLetter))[0].attempts], [1, 1]);
});

test("a job of several leases runs once", async ({ open, service }) => {
  const options = { redeliverAfter: 800 };
  await filled(open(), ["long"]);
  let runs = 0;
  const handler = () => (runs++, sleepFor(2000));
  await Promise.all(
    range(2).map(() => service.execute(() => open(options).consume(handler, { concurrency: 2 }))),
  );
  assert.equal(runs, 1);
});

test("a job that blocks the event loop past its lease is not taken from it", async (it) => {
  const channel = await filled(it.open({ redeliverAfter: 600, timeout: 700 }), ["busy"]);
  const runs = [];
  await it.service.execute(() =>
    channel.consume(async (_, { attempt }) => {
      runs.push(attempt);
      await sleepFor(20);
      stall(900);
      await sleepFor(200);
      runs.push("ended");
    }, { concurrency: 2 })
  );
  assert.deepEqual(runs, [1, "ended"]);
});

test("a pop that was held back does not take over its own consumer's job", async (it) => {
  await filled(it.open(), ["job"]);
  const [runs, go] = [[], new ManualResetEvent()];
  const channel = it.open({ redeliverAfter: 1000 }, it.network.client);
  const consumer = it.service.execute(() =>
    channel.consume((_, { attempt }) => (runs.push(attempt), go.wait()), { concurrency: 2 })
  );
  await until(() => runs.length === 1);
  const { reached, release } = it.network.holdRequest();
  await reached;
  stall(1200);
  release();
  await delay(50);
  go.set();
  await consumer;
  assert.deepEqual(runs, [1]);
});

test("a handler that has lost its lease is cancelled, and leaves the value alone", async (it) => {
  const channel = await filled(it.open({ redeliverAfter: 1000 }), ["job"]);
  let state;
  const consumer = it.service.execute(() =>
    channel.consume(async () => {
      state = "running";
      await sleepFor(FOREVER).catch(() => state = "cancelled");
    })
  );
  await until(() => state === "running");
  const theirs = await it.open({ redeliverAfter: 1 }).pop();
  await until(async () => await theirs.extend() && state === "cancelled");
  await delay(20);
  assert.equal(await theirs.extend(), true);
  await theirs.ack();
  await consumer;
});

test("a handler that is cut off from Redis is cancelled", async (it) => {
  const { proxy, client } = await it.proxied();
  const channel = await filled(it.open({ redeliverAfter: 300 }, client), ["job"]);
  const events = [];
  const consumer = it.service.execute(() =>
    channel.consume(async (_, { attempt }) => {
      events.push(attempt);
      if (events.length === 1) await sleepFor(FOREVER).finally(() => events.push("cancelled"));
    })
  );
  await until(() => events.length === 1);
  proxy.isSilent = true;
  await until(() => events.length === 2);
  proxy.isSilent = false;
  proxy.cut();
  await consumer;
  assert.deepEqual(events.slice(0, 2), [1, "cancelled"]);
});

test("it outlasts an outage that is longer than the timeout, and reports it once", async (it) => {
  const channel = it.open({ timeout: 300 });
  const [done, go] = [[], new ManualResetEvent()];
  const consumer = it.service.execute(() =>
    channel.consume((value) => (done.push(value), go.wait()), { concurrency: 2 })
  );
  await it.open().push("before");
  await until(() => done.length === 1);
  messages(it.service);
  await it.redis.kill();
  go.set();
  await until(() => it.service.errors.length > 0);
  await delay(900);
  assert.deepEqual(it.service.errors.map(({ name }) => name), ["StoreError"]);
  await it.redis.restart();
  await until(() => it.client.isReady);
  await filled(it.open(), ["after"]);
  await consumer;
  assert.deepEqual(done, ["before", "after"]);
  messages(it.service);
}, DURABLE);

test("it drains a Redis that is out of memory", async ({ open, client, service }) => {
  const channel = await filled(open(), range(20));
  await client.configSet("maxmemory", "1");
  await assert.rejects(open({}, client, "other").push(1), {
    message: /OOM/,
    isOutcomeUnknown: false,
  });
  await service.execute(() =>
    channel.consume((value, { attempt }) => assert.ok(value > 0 || attempt > 1), {
      backoff: () => 0,
    })
  );
  assert.deepEqual([await client.xLen(STREAM), messages(service).length], [0, 1]);
});

test("a failure that no retry can mend ends it", async ({ redis, open, client, service }) => {
  const doomed = await redis.connect();
  const consumer = service.execute(() => open({}, doomed).consume(() => {}));
  const failure = assert.rejects(consumer.join(), /StoreError.*(is closed|Disconnects client)/);
  await delay(20);
  doomed.destroy();
  await failure;
  await client.set(STREAM, "no stream");
  await assert.rejects(open().consume(() => {}), /StoreError.*WRONGTYPE/);
});

test("on stop, jobs get their time, and the rest go back uncounted", async ({ open, service }) => {
  const channel = await filled(open(), ["quick", "slow", "stuck", "swallows", "untaken"]);
  const [started, stopping, unstick] = [[], new ManualResetEvent(), Promise.withResolvers()];
  const handlers = {
    quick: () => stopping.wait().then(() => sleepFor(20)),
    slow: () => sleepFor(FOREVER),
    stuck: () => unstick.promise,
    swallows: () => sleepFor(FOREVER).catch(() => {}),
  };
  const consumer = service.execute(() =>
    channel.consume((value) => (started.push(value), handlers[value]()), { concurrency: 4 })
  );
  await until(() => started.length === 4);
  service.stop({ timeout: 1500 });
  stopping.set();
  await service.run();
  await until(async () => (await channel.stats()).inFlight === 0);
  const left = ["slow", "stuck", "swallows", "untaken"].map((value) => [value, 1]);
  assert.deepEqual(await leftIn(open()), left);
  assert.match(messages(service).join(), /Service.stop timed out[^]*job \d+-\d+ of jobs/);
  unstick.resolve();
  await assert.rejects(consumer.join(), FiberInterruptedError);
});

test("stop does not wait for an idle consumer, inside a scope or shielded", async (it) => {
  const channel = it.open({ blockingClient: await it.redis.connect() });
  const scoped = it.service.execute(() =>
    scope((group) => void group.execute(() => channel.consume(() => {})))
  );
  const shielded = it.service.execute(async () => {
    using _ = thisFiber.disableInterruption();
    await assert.rejects(channel.consume(() => {}), ServiceStoppedError);
  });
  await until(async () => /blocked_clients:1/.test(await it.client.info("clients")));
  it.service.stop({ timeout: FOREVER });
  await it.service.run();
  await assert.rejects(scoped.join(), FiberInterruptedError);
  await shielded;
});

test("stop ends in its time while Redis is silent", async ({ redis, open, service }) => {
  const channel = await filled(open(), ["done", "running"]);
  const go = new ManualResetEvent();
  let started = 0;
  const handler = (value) => (started++, value === "done" ? go.wait() : sleepFor(FOREVER));
  const consumer = service.execute(() => channel.consume(handler, { concurrency: 3 }));
  await until(() => started === 2);
  redis.freeze();
  go.set();
  service.stop({ timeout: 2000 });
  await service.run();
  assert.equal(consumer.state, "ended");
  // Its last commands are given up a moment later.
  await delay(700);
  redis.thaw();
});

test("values on their way to a consumer that stops go back uncounted", async (it) => {
  await filled(it.open(), [1, 2]);
  const { reached, release } = it.network.holdReply();
  const channel = it.open({}, it.network.client);
  it.service.execute(() => channel.consume(() => assert.fail("it ran"), { concurrency: 2 }));
  await reached;
  it.service.stop();
  release();
  await it.service.run();
  assert.deepEqual(await leftIn(it.open()), [[1, 1], [2, 1]]);
});

test("a cancellation waits for the handlers' clean-up, and gives their jobs back", async (it) => {
  const channel = await filled(it.open(), [1, 2]);
  const controller = new AbortController();
  const ways = [
    [(consume) => consume(), (fiber) => fiber.cancel(), FiberInterruptedError],
    [(consume) => consume(), (fiber) => fiber.interrupt(), FiberInterruptedError],
    [(consume) => consume(controller.signal), () => controller.abort(new URIError()), URIError],
    [(consume) => withTimeout(1000, consume), () => {}, TimeoutError],
  ];
  for (const [call, end, type] of ways) {
    const [attempts, cleanedUp] = [[], []];
    const handler = async (value, { attempt }) => {
      attempts.push(attempt);
      try {
        await sleepFor(FOREVER);
      } finally {
        using _ = thisFiber.disableInterruption();
        await sleepFor(10);
        cleanedUp.push((await channel.stats()).inFlight > 0 && value);
      }
    };
    const fiber = it.service.execute(() =>
      call((signal) => channel.consume(handler, { concurrency: 2, signal }))
    );
    const ended = assert.rejects(fiber.join(), type);
    await until(() => attempts.length === 2);
    end(fiber);
    await ended;
    assert.deepEqual([attempts, cleanedUp.sort()], [[1, 1], [1, 2]]);
    assert.equal((await channel.stats()).waiting, 2);
  }
});

test("disposal lets the running job finish, and takes no other", async ({ open, service }) => {
  const channel = await filled(open(), [1, 2]);
  await service.execute(() =>
    channel.consume(async () => {
      await channel[Symbol.asyncDispose]();
      await sleepFor(5);
    })
  );
  assert.deepEqual(await leftIn(open()), [[2, 1]]);
});

test("a job that keeps failing does not starve the others", async ({ open, service }) => {
  const channel = await filled(open(), ["poison", 1, 2]);
  let done = 0;
  await service.execute(() =>
    channel.consume((value) => value === "poison" ? assert.equal(done, 2) : done++, {
      backoff: () => 0,
    })
  );
  assert.ok(messages(service).length <= 3);
});

test("a task that the handler awaits is cancelled with its job", async (it) => {
  const channel = await filled(it.open(), ["job"]);
  const state = new Int32Array(new SharedArrayBuffer(4));
  const consumer = it.service.execute(() =>
    channel.consume(() =>
      it.service.async(
        async (state, url) => {
          const { sleepFor } = await import(url);
          Atomics.store(state, 0, 1);
          await sleepFor(600_000).finally(() => Atomics.store(state, 0, 2));
        },
        state,
        import.meta.resolve("@weft/weft"),
      )
    )
  );
  await until(() => Atomics.load(state, 0) === 1);
  consumer.cancel();
  await consumer.wait();
  assert.deepEqual(await leftIn(it.open()), [["job", 1]]);
  // The caller of an interrupted task never waits for its worker.
  await until(() => Atomics.load(state, 0) === 2);
});

test("a pop that is answered after its timeout counts no attempt", async (it) => {
  await filled(it.open(), ["job"]);
  const { reached, release } = it.network.holdReply();
  const attempts = [];
  const channel = it.open({ timeout: 500 }, it.network.client);
  const consumer = it.service.execute(() =>
    channel.consume((_, job) => attempts.push(job.attempt))
  );
  await reached;
  await until(() => messages(it.service).length > 0);
  release();
  await consumer;
  assert.deepEqual(attempts, [1]);
  messages(it.service);
});

test("a job is not started on a lease that another has taken over", async (it) => {
  await filled(it.open(), ["job"]);
  const { reached, release } = it.network.holdReply();
  const channel = it.open({ redeliverAfter: 500 }, it.network.client);
  const consumer = it.service.execute(() => channel.consume(() => assert.fail("it ran")));
  await reached;
  const theirs = await it.open({ redeliverAfter: 500 }).pop();
  await theirs.ack();
  release();
  await consumer;
});

test("a last attempt that succeeded is no dead letter, however late its ack", async (it) => {
  await filled(it.open(), ["job"]);
  const deadLetter = it.open({}, it.client, "dead");
  const released = Promise.withResolvers();
  let [runs, isHolding] = [0, false];
  // Once the job is done, every command that names it is held back, and only the pops get through.
  const client = {
    async sendCommand(args) {
      if (isHolding && args.some((arg) => /^\d+-\d+$/.test(arg))) await released.promise;
      return it.client.sendCommand(args);
    },
  };
  const channel = it.open({ redeliverAfter: 400 }, client);
  const consumer = it.service.execute(() =>
    channel.consume(() => sleepFor(20).then(() => isHolding = ++runs), {
      concurrency: 2,
      maxAttempts: 1,
      deadLetter,
    })
  );
  const deliveries = async () => (await it.client.xPendingRange(STREAM, "weft", "-", "+", 1))[0];
  await until(async () => (await deliveries())?.deliveriesCounter > 1);
  await delay(20);
  released.resolve();
  await consumer;
  assert.deepEqual([runs, await leftIn(deadLetter)], [1, []]);
});

test("disposal does not wait for room for a dead letter", async (it) => {
  const channel = await filled(it.open(), ["poison"]);
  const deadLetter = it.open({ upperBound: 1 }, it.client, "dead");
  await deadLetter.push("earlier");
  const consumer = it.service.execute(() =>
    channel.consume(() => assert.fail("poison"), { maxAttempts: 1, deadLetter, backoff: () => 0 })
  );
  await until(() => it.service.errors.length === 2);
  await channel[Symbol.asyncDispose]();
  await consumer;
  assert.deepEqual([await leftIn(it.open()), messages(it.service).length], [[["poison", 2]], 2]);
});

test("bad arguments are named", async ({ open, client }) => {
  const [channel, deadLetter] = [open(), open({}, client, "dead")];
  await assert.rejects(channel.consume(), /handler must be a function/);
  for (
    const [options, message] of [
      [8, /options must be/],
      [{ concurrency: 0 }, /concurrency must be/],
      [{ backoff: 100 }, /backoff must be a function/],
      [{ maxAttempts: 3 }, /maxAttempts needs a deadLetter/],
      [{ maxAttempts: 0, deadLetter }, /maxAttempts must be/],
      [{ deadLetter: "dead" }, /deadLetter must be another RedisChannel/],
      [{ deadLetter: open() }, /deadLetter must be another RedisChannel/],
      [{ signal: true }, /signal must be/],
    ]
  ) await assert.rejects(channel.consume(() => {}, options), message);
});
