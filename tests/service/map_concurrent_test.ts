import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import {
  FiberInterruptedError,
  FiberLocal,
  getCurrentService,
  mapConcurrent,
  scope,
  Service,
  sleepFor,
  thisFiber,
  TimeoutError,
  UnboundedChannel,
  withTimeout,
} from "@weft/weft";
import { explore, simulate } from "@weft/weft/testing";
import { delay, heapUsed, parked, range, runScript, testService, until } from "../support/mod.ts";

const LONG = 600_000;
const collect = (source, fn, options) => Array.fromAsync(mapConcurrent(source, fn, options));
const after = (ms) => sleepFor(ms).then(() => ms);
const test = (name, fn) => Deno.test(`mapConcurrent: ${name}`, fn);

/** An endless source, and calls of which all but the first hang. Both take time to clean up. */
function hanging() {
  const log = [];
  async function* source() {
    try {
      for (let n = 0;; n++) yield n;
    } finally {
      await sleepFor(1);
      log.push("source");
    }
  }
  const call = (n) => {
    if (n === 0) return after(1);
    thisFiber.atExit(() => sleepFor(5).then(() => log.push(n)));
    return sleepFor(LONG);
  };
  return { log, results: mapConcurrent(source(), call, { limit: 3 }) };
}

test("results come in the source's order, or as they complete", async () => {
  await simulate(async () => {
    assert.deepEqual(await collect([30, 10, 20], after, { limit: 3 }), [30, 10, 20]);
    const unordered = await collect([30, 10, 20], after, { limit: 3, ordered: false });
    assert.deepEqual(unordered, [10, 20, 30]);
  });
  assert.deepEqual(await collect("ab", (...args) => args, { limit: 1 }), [["a", 0], ["b", 1]]);
  assert.deepEqual(await collect([], after, { limit: Infinity }), []);
});

test("exactly `limit` values are taken and not yet yielded, in any schedule", async () => {
  for (const ordered of [true, false]) {
    await explore(async () => {
      let [taken, yielded, most] = [0, 0, 0];
      function* source() {
        while (taken < 20) yield (most = Math.max(most, ++taken - yielded), taken % 4);
      }
      for await (const ms of mapConcurrent(source(), after, { limit: 3, ordered })) {
        yielded++;
        if (ms === 2) await sleepFor(10);
      }
      assert.deepEqual([most, yielded], [3, 20]);
    }, { runs: 40 });
  }
});

test("a slow source holds back no result, and a break takes no further value from it", async () => {
  await simulate(async () => {
    const channel = new UnboundedChannel();
    channel.tryPush(5);
    for await (const ms of mapConcurrent(channel, after, { limit: 4 })) {
      assert.equal(ms, 5);
      break;
    }
    channel.tryPush(6);
    assert.equal(channel.size, 1);
  });
});

test("a break, a timeout and a cancellation each wait for all clean-up", async () => {
  const endings = {
    async break(results) {
      for await (const _ of results) break;
      return [1, 2];
    },
    async timeout(results) {
      await assert.rejects(withTimeout(50, () => Array.fromAsync(results)), TimeoutError);
      await assert.rejects(results.next(), /it was cancelled because a wait for a result was/);
      return [1, 2, 3];
    },
    async scope(results) {
      await assert.rejects(scope(() => Array.fromAsync(results), { timeout: 50 }), TimeoutError);
      return [1, 2, 3];
    },
    async "pending interruption"(results) {
      await results.next();
      thisFiber.current.interrupt();
      await assert.rejects(results.next(), { fiberId: thisFiber.id });
      return [1, 2];
    },
  };
  for (const ending of Object.values(endings)) {
    await simulate(async (service) => {
      const { log, results } = hanging();
      const calls = await ending(results);
      assert.deepEqual([log, service.size], [["source", ...calls], 1]);
    });
  }
});

test("an abandoned iterator is closed after its fiber, and does not look finished", async () => {
  await simulate(async (service) => {
    const returned = hanging();
    await service.execute(() => returned.results.next());
    await sleepFor(110);
    assert.deepEqual([returned.log, service.size], [["source", 1, 2, 3], 1]);
    await assert.rejects(returned.results.next(), /the fiber that called next\(\) has ended/);

    const threw = hanging();
    await assert.rejects(
      service.execute(() => threw.results.next().then(() => Promise.reject(7))).join(),
    );
    assert.deepEqual([threw.log.slice(0, 3), service.size], [["source", 1, 2], 1]);
  });
});

test("another fiber may go on with it, and the calls keep their creator's values", async () => {
  await simulate(async (service) => {
    const user = new FiberLocal();
    const call = (ms) => after(ms).then(() => user.get());
    const results = await service.execute(async () => {
      user.set("creator");
      const results = mapConcurrent([1, 200, 300, 400], call, { limit: 2 });
      await scope(() => results.next());
      return results;
    });
    user.set("reader");
    assert.deepEqual(await Array.fromAsync(results), ["creator", "creator", "creator"]);
  });
});

test("a fiber that an async call starts and returns is cancelled, and a shared one is not", async () => {
  await simulate(async (service) => {
    const log = [];
    const shared = service.execute(after, 50);
    const call = async (n) => {
      await after(1);
      if (n === 0) return after(1);
      if (n === 1) return shared;
      return service.execute(() => sleepFor(LONG).finally(() => log.push("cleaned up")));
    };
    for await (const _ of mapConcurrent([0, 1, 2], call, { limit: 3 })) break;
    assert.deepEqual([log, await shared], [["cleaned up"], 50]);
  });
});

test("stop() cancels it, except under disabled interruption", async () => {
  await simulate(async () => {
    const service = new Service();
    const { log, results } = hanging();
    const cut = service.execute(() => Array.fromAsync(results));
    const shielded = service.execute(async () => {
      using _off = thisFiber.disableInterruption();
      await sleepFor(20);
      return await collect([10, 20, 30], after, { limit: 2 });
    });
    await sleepFor(10);
    service.stop();
    await assert.rejects(cut.join(), { fiberId: cut.id });
    assert.deepEqual([log, await shielded], [["source", 1, 2, 3], [10, 20, 30]]);
  });
});

test("a call that swallows its cancellation gives no result", async () => {
  await simulate(async () => {
    const call = () => (thisFiber.current.cancel(), sleepFor(1).catch(() => "partial"));
    await assert.rejects(collect([0], call, { limit: 1 }), FiberInterruptedError);
  });
});

test("it does not look finished when the last of its fibers is the one cut short", async () => {
  await simulate(async () => {
    const call = () => sleepFor(1).then(thisFiber.cancel);
    await assert.rejects(collect([0], call, { limit: 2 }), FiberInterruptedError);
  });
});

test("a failure comes after the results that are ready, and several come together", async () => {
  await simulate(async () => {
    const seen = [];
    const call = (n) =>
      n === 0 ? n : sleepFor(n === 2 ? 5 : LONG).finally(() => Promise.reject(`call ${n}`));
    const results = mapConcurrent(range(4), call, { limit: 4 });
    await assert.rejects(async () => {
      for await (const n of results) seen.push(n);
    }, { errors: ["call 2", "call 1", "call 3"] });
    assert.deepEqual([seen, (await results.next()).done], [[0], true]);
  });
});

test("a source that fails, or fails to close, is a failure", async () => {
  function* failing() {
    yield 1;
    throw new Error("source");
  }
  await assert.rejects(collect(failing(), () => sleepFor(LONG), { limit: 2 }), /source/);
  const next = () => ({ value: 0 });
  const unclosable = { [Symbol.iterator]: () => ({ next, return: () => Promise.reject("close") }) };
  await assert.rejects(collect(unclosable, () => Promise.reject("call"), { limit: 1 }), {
    errors: ["call", "close"],
  });
});

test("a failure in clean-up takes the interruption's place, which stays pending", async () => {
  await using service = testService();
  const fiber = service.execute(async () => {
    const call = () => sleepFor(LONG).finally(() => Promise.reject("clean-up"));
    const error = await collect([0], call, { limit: 1 }).catch((error) => error);
    return [error, thisFiber.interruptionRequested];
  });
  await until(() => service.dump().some(({ waitingFor }) => waitingFor === "sleepFor"));
  fiber.interrupt();
  assert.deepEqual(await fiber, ["clean-up", true]);
});

test("a failure that the loop is not there to get is reported once", async () => {
  await using service = testService();
  const start = () => mapConcurrent([0, 1], (n) => n && Promise.reject("lost?"), { limit: 2 });
  const leavings = [
    (results) => results.next(),
    async (results) => {
      for await (const _ of results) throw "body";
    },
  ];
  for (const leave of leavings) {
    await service.execute(() => leave(start()).catch(() => {}));
    await service.run();
    assert.deepEqual(service.errors.splice(0), ["lost?"]);
  }
  const { stderr } = await runScript(`import { mapConcurrent } from "@weft/weft";
    await mapConcurrent([0, 1], (n) => n && Promise.reject("lost?"), { limit: 2 }).next();`);
  assert.equal(stderr.match(/lost\?/g)?.length, 1);
});

test("a fiber that a call returned is cancelled, and its clean-up is awaited", async () => {
  await simulate(async (service) => {
    const work = async () => {
      await using _slow = { [Symbol.asyncDispose]: () => Promise.reject("clean-up") };
      await sleepFor(LONG);
    };
    const all = () => collect([0], () => service.execute(work), { limit: 1 });
    await assert.rejects(withTimeout(10, all), { error: "clean-up" });
    assert.equal(service.size, 1);
  });
});

test("a task that a call returned gives its result, and is cancelled by a break", async () => {
  await using service = testService();
  await service.execute(async () => {
    const call = (ms) => getCurrentService().async((ms) => sleepFor(ms).then(() => ms), ms);
    for await (const ms of mapConcurrent([1, LONG], call, { limit: 2 })) {
      assert.equal(ms, 1);
      break;
    }
    assert.equal(service.size, 1);
  });
});

test("a source in a foreign await is let go, and closed when that ends", async () => {
  await using service = testService();
  const gate = Promise.withResolvers();
  let isClosed = false;
  async function* stuck() {
    try {
      yield 1;
      yield await gate.promise;
    } finally {
      isClosed = true;
    }
  }
  const calls = [];
  await service.execute(async () => {
    for await (const _ of mapConcurrent(stuck(), (n) => calls.push(n), { limit: 2 })) break;
  });
  assert.deepEqual([isClosed, service.size], [false, 0]);
  gate.resolve(2);
  await until(() => isClosed);
  assert.deepEqual(calls, [1]);
});

test("a source that is cleaning up is waited for, however long that takes", async () => {
  let isClosed = false;
  async function* slow() {
    try {
      yield 1;
      await sleepFor(LONG);
    } finally {
      await delay(250);
      isClosed = true;
    }
  }
  for await (const _ of mapConcurrent(slow(), after, { limit: 2 })) break;
  assert.ok(isClosed);
});

test("a stream is cancelled although a read is pending, or none was made", async () => {
  for (const reads of [true, false]) {
    let isCancelled = false;
    const stream = new ReadableStream({
      start: (controller) => controller.enqueue(1),
      cancel: () => void (isCancelled = true),
    });
    const results = mapConcurrent(stream, after, { limit: 2 });
    if (reads) await results.next();
    await results.return();
    assert.ok(isCancelled);
  }
});

test("calls have the caller's context and the given name, and dump() shows the wait", async () => {
  await using service = testService();
  const storage = new AsyncLocalStorage();
  const stores = await storage.run(
    "mine",
    () => collect([0, 1], () => storage.getStore(), { limit: 1 }),
  );
  assert.deepEqual(stores, ["mine", "mine"]);
  const options = { limit: 1, name: "nap" };
  const fiber = service.execute({ name: "loop" }, collect, [LONG, LONG], after, options);
  await parked(fiber);
  await until(() => service.size === 3);
  const [loop, source, call] = service.dump();
  assert.deepEqual([loop.waitingFor, loop.blockedBy], ["mapConcurrent", call.id]);
  assert.deepEqual([source.name, call.name], ["source of nap", "nap"]);
});

test("memory is constant over a million values, and over many runs in one fiber", async () => {
  await using service = testService();
  await service.execute(async () => {
    function* numbers() {
      for (let n = 0; n < 1e6; n++) yield n;
    }
    const heaps = [];
    for await (const n of mapConcurrent(numbers(), (n) => Promise.resolve(n), { limit: 16 })) {
      if (n === 10_000 || n === 999_000) heaps.push(await heapUsed());
    }
    for (let n = 0; n < 10_000; n++) await collect([n], (n) => n, { limit: 1 });
    heaps.push(await heapUsed());
    assert.ok(Math.max(...heaps) - heaps[0] < 1_000_000, String(heaps));
  });
});

test("bad arguments fail at once", () => {
  assert.throws(() => mapConcurrent(5, after, { limit: 1 }), /source must be an iterable/);
  assert.throws(() => mapConcurrent([], 5, { limit: 1 }), /fn must be a function/);
  assert.throws(() => mapConcurrent([], after), /options must be an object such as { limit: 8 }/);
  assert.throws(() => mapConcurrent([], after, { limit: 0 }), /limit must be an integer/);
  assert.throws(() => mapConcurrent([], after, { limit: 1, ordered: 0 }), /ordered must be/);
  assert.throws(() => mapConcurrent([], after, { limit: 1, name: 0 }), /name must be/);
});
