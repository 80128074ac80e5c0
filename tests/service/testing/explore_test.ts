import assert from "node:assert/strict";
import {
  ConditionVariable,
  ManualResetEvent,
  Mutex,
  popFrom,
  scope,
  select,
  Service,
  sleepFor,
  thisFiber,
  TimeoutError,
  UnboundedChannel,
} from "@weft/weft";
import { DeadlockError, explore, simulate } from "@weft/weft/testing";
import { range } from "../../support/mod.ts";

const together = (...bodies) => scope((group) => bodies.forEach((body) => group.execute(body)));
const failureOf = (promise) => promise.then(() => assert.fail("nothing failed"), (error) => error);
const withoutIds = (message) => message.replaceAll(/\d+/g, "N");

// Each takes whether it is mended, and passes in first-come order even when it is not.
const PLANTED = {
  "a lost update": [assert.AssertionError, (isMended) => async () => {
    const mutex = new Mutex();
    let total = 0;
    const add = async () => {
      using lock = await mutex.guard();
      const seen = total;
      if (!isMended) {
        lock.unlock();
        await lock.lock();
      }
      total = seen + 1;
    };
    await together(add, add);
    assert.equal(total, 2);
  }],

  "a lost wake-up": [DeadlockError, (isMended) => async () => {
    const [mutex, changed] = [new Mutex(), new ConditionVariable()];
    let isReady = false;
    await together(async () => {
      if (isReady) return;
      using lock = await mutex.guard();
      await changed.wait(lock, isMended ? { until: () => isReady } : {});
    }, async () => {
      using _lock = await mutex.guard();
      isReady = true;
      changed.notifyAll();
    });
  }],

  "a crossed pair of locks": [DeadlockError, (isMended) => async () => {
    const [a, b] = [new Mutex(), new Mutex()];
    const take = (first, second) => async () => {
      using _first = await first.guard();
      using _second = await second.guard();
    };
    await together(take(a, b), isMended ? take(a, b) : take(b, a));
  }],
};

for (const [name, [kind, plant]] of Object.entries(PLANTED)) {
  Deno.test(`explore finds ${name}, and the printed seed replays it`, async () => {
    await simulate(plant(false));
    for (const options of [undefined, { seed: 1_000 }, { seed: -500 }, { seed: 2 ** 40 }]) {
      const error = await failureOf(explore(plant(false), options));
      assert.ok(error.cause instanceof kind, error.message);
      const seed = Number(error.message.match(/simulate\(main, \{ seed: (-?\d+) \}\)/)[1]);
      const again = await failureOf(simulate(plant(false), { seed }));
      assert.equal(withoutIds(again.message), withoutIds(error.cause.message));
    }
    await explore(plant(true));
  });
}

Deno.test("explore reaches an order in which one fiber runs far ahead", async () => {
  // Uniform draws would take about 2^40 runs.
  const error = await failureOf(explore(async () => {
    let steps = 0;
    await together(() => assert.ok(steps < 40, "left behind"), async () => {
      for (; steps < 40; steps++) await thisFiber.yield();
    });
  }));
  assert.equal(error.cause.message, "left behind");
});

Deno.test("explore reaches every order of three fibers, on one service or on three", async () => {
  for (const serviceFor of [(service) => service, () => new Service()]) {
    const orders = new Set();
    await explore(async (service) => {
      let order = "";
      await Promise.all([..."abc"].map((name) => serviceFor(service).execute(() => order += name)));
      orders.add(order);
    });
    assert.equal(orders.size, 6);
  }
});

Deno.test("explore lets a timeout and a wake-up of the same instant come in either order", async () => {
  const outcomes = new Set();
  await explore(async (service) => {
    const event = new ManualResetEvent();
    service.execute(() => sleepFor(5).then(() => event.set()));
    await sleepFor(1);
    const timedOut = (error) => error instanceof TimeoutError && "timed out";
    outcomes.add(await event.wait({ timeout: 4 }).then(() => "woken", timedOut));
  });
  assert.deepEqual(outcomes, new Set(["woken", "timed out"]));
});

/** Who ran when, with timers, foreign awaits, a second service and select's draws in the mix. */
function trace(seed, busyMs) {
  return simulate(async (service) => {
    const events = [];
    const start = service.now();
    const channels = [new UnboundedChannel(), new UnboundedChannel()];
    const work = async (name) => {
      for (const round of range(3)) {
        for (const channel of channels) await channel.push(name);
        const sleep = sleepFor(round % 2);
        for (const end = performance.now() + busyMs; performance.now() < end;);
        for (const _ of range(3)) events.push(await name);
        await sleep;
        const { key, value } = await select({ x: popFrom(channels[0]), y: popFrom(channels[1]) });
        events.push(`${name} got ${value} from ${key} at ${service.now() - start}`);
      }
    };
    const other = new Service();
    await Promise.all([
      service.execute(work, "a"),
      service.execute(work, "b"),
      other.execute(work, "c"),
    ]);
    return events.join();
  }, { seed });
}

Deno.test("a seed gives the same trace, also when time slices run out and others run", async () => {
  const seeds = [undefined, ...range(10)];
  const traces = [];
  for (const seed of seeds) traces.push(await trace(seed, 0));
  assert.equal(new Set(traces).size, seeds.length);
  // Nobody runs between a fiber's three awaits of a plain value.
  for (const each of traces) assert.equal(each.match(/\b([abc]),\1,\1,/g).length, 9, each);
  assert.deepEqual(await Promise.all(seeds.map((seed) => trace(seed, 1.1))), traces);
});

Deno.test("explore makes `runs` runs, and stops at the first that fails", async () => {
  let runs = 0;
  await explore(() => runs++);
  assert.equal(runs, 100);
  await explore(() => runs++, { runs: 3 });
  assert.equal(runs, 103);
  const thrown = Object.create(null);
  const error = await failureOf(explore(() => {
    if (++runs === 105) throw thrown;
  }, { seed: 7 }));
  assert.match(error.message, /^Failed with seed 8;/);
  assert.equal(error.cause, thrown);
  assert.equal(runs, 105);
});

Deno.test("explore refuses bad arguments before it runs anything", async () => {
  const main = () => assert.fail("ran");
  await assert.rejects(explore(), /TypeError: Cannot explore: main must be a function/);
  await assert.rejects(explore(main, 50), /TypeError: Cannot explore: options must be an object/);
  for (const runs of [0, -1, 1.5, NaN, Infinity, "3"]) {
    await assert.rejects(explore(main, { runs }), /RangeError: Cannot explore: runs must be/);
  }
  for (const seed of [0.5, NaN, "1", Number.MAX_SAFE_INTEGER]) {
    await assert.rejects(explore(main, { seed }), /RangeError: Cannot explore: seed must be/);
  }
});
