// Weft and the event loop: what keeps it alive, when it gets its turn, and whom a stall is blamed
// on.
import assert from "node:assert/strict";
import { once } from "node:events";
import { mock } from "node:test";
import {
  connectWebSocket,
  httpRequest,
  MemoryRateLimiter,
  sleepFor,
  thisFiber,
  TimeoutError,
  UnboundedChannel,
  withTimeout,
} from "@weft/weft";
import { Worker } from "node:worker_threads";
import { delay, range, runScript, testService } from "../support/mod.ts";
import { cells, reaches } from "./threads/support.ts";

/** Keeps this thread from its event loop, as a long parse would. */
const stall = (ms) => void Atomics.wait(cells(), 0, 0, ms);

const WAITS = {
  "a sleep": "sleepFor(3_600_000)",
  "brief sleeps": "(async () => { while (true) await sleepFor(0.1); })()",
  "a limiter": "limiter.acquire('k')",
  "a ThreadChannel": "new ThreadChannel(1).pop()",
  "a select on a ThreadChannel": "select({ a: popFrom(new ThreadChannel(1)) })",
  "a ThreadMutex": "mutex.lock()",
  "a wait under withTimeout": "withTimeout(3_600_000, () => new Semaphore(0).acquire())",
};
for (const [name, wait] of Object.entries(WAITS)) {
  Deno.test(`${name} does not keep the process alive after its fiber has outlived stop()`, async () => {
    const source = `import * as weft from "@weft/weft";
      Object.assign(globalThis, weft);
      const service = new Service({ onError() {} });
      const [limiter, mutex] = [new MemoryRateLimiter({ burst: 1, rate: 1e-4 }), new ThreadMutex()];
      limiter.checkpoint("k");
      mutex.tryLock();
      for (const pause of [0, 100]) {
        service.execute(async () => {
          using _off = thisFiber.disableInterruption();
          await new Promise((resolve) => setTimeout(resolve, pause));
          await ${wait};
        });
      }
      await sleepFor(10);
      service.stop({ timeout: 20 });
      await service.run();`;
    const { code, stderr } = await runScript(source, [], { limit: 20_000 });
    assert.deepEqual([code, stderr], [0, ""]);
  });
}

Deno.test("a wait for a limiter keeps the process alive", async () => {
  const { stdout } = await runScript(`
    import { MemoryRateLimiter } from "@weft/weft";
    const limiter = new MemoryRateLimiter({ burst: 1, rate: 20 });
    for (const n of [1, 2]) limiter.acquire("k").then(() => console.log(n));`);
  assert.equal(stdout, "1\n2\n");
});

Deno.test("only a sleep below a millisecond is polled for", async () => {
  const { createHook } = await import("node:async_hooks");
  let turns = 0;
  const hook = createHook({ init: (_id, type) => void (type === "Immediate" && turns++) }).enable();
  const turnsFor = async (wait) => {
    const before = turns;
    for (const _ of range(50)) await wait();
    return (turns - before) / 50;
  };
  try {
    const limiter = new MemoryRateLimiter({ burst: 1, rate: 1100 });
    assert.ok(await turnsFor(() => limiter.acquire("k")) <= 3);
    assert.ok(await turnsFor(() => new UnboundedChannel().pop({ timeout: 0.9 })) <= 3);
    assert.ok(await turnsFor(() => sleepFor(0.9)) > 3);
  } finally {
    hook.disable();
  }
});

const PAUSES = {
  "thisFiber.yield()": [100_000, () => thisFiber.yield()],
  "sleepFor(0)": [100_000, () => sleepFor(0)],
  "a pop that need not wait": [500, (jobs) => jobs.pop()],
};
for (const [name, [burst, pause]] of Object.entries(PAUSES)) {
  Deno.test(`after ${burst} quick calls, ${name} lets timers run between slow jobs`, async () => {
    await using service = testService();
    let [done, seen, worst] = [0, 0, 0];
    const look = () => (worst = Math.max(worst, done - seen), seen = done);
    const timer = setInterval(look, 1);
    await service.execute(async () => {
      const jobs = new UnboundedChannel();
      for (let n = 0; n < burst; n++) await jobs.push(n);
      for (const _ of range(12)) {
        stall(10);
        done++;
        await pause(jobs);
      }
    });
    clearInterval(timer);
    look();
    assert.ok(worst <= 3, `${worst} jobs ran with no turn between`);
  });
}

/** A server on a thread of its own, which a stall of this one does not hold up. */
async function peer() {
  const worker = new Worker(new URL("./stall_peer.ts", import.meta.url));
  const message = async () => (await once(worker, "message"))[0];
  return {
    host: `127.0.0.1:${await message()}`,
    message,
    [Symbol.asyncDispose]: () => worker.terminate(),
  };
}

Deno.test("after a stall that outlasts a timeout", async (t) => {
  await using server = await peer();

  await t.step("a WebSocket that kept talking is not silent", async () => {
    await using socket = await connectWebSocket(`ws://${server.host}/`, { idleTimeout: 700 });
    await socket.getString();
    const next = socket.getString({ timeout: 700 });
    stall(1000);
    assert.deepEqual([await next, await socket.getString()], ["tick", "tick"]);
  });

  await t.step("a request that was answered succeeds", async () => {
    const reply = withTimeout(700, () => httpRequest(`http://${server.host}/`, { timeout: 700 }));
    await server.message();
    stall(1000);
    assert.equal(await (await reply).text(), "answered");
  });

  await t.step("nor is a request blamed for a loop of slow jobs that yield", async () => {
    let isOver = false;
    const reply = httpRequest(`http://${server.host}/`, { timeout: 1000 }).finally(() =>
      isOver = true
    );
    reply.catch(() => {});
    await server.message();
    while (!isOver) await (stall(100), thisFiber.yield());
    assert.equal(await (await reply).text(), "answered");
  });

  await t.step("a task that has finished gives its result", async () => {
    await using service = testService({ workers: 1 });
    await service.async(() => {});
    const flags = cells();
    const work = (flags) => (Atomics.store(flags, 0, 1), sleepFor(50).then(() => "finished"));
    const task = service.async({ timeout: 700 }, work, flags);
    await reaches(flags, 0, 1);
    stall(1000);
    assert.equal(await task, "finished");
  });

  await t.step("timers still fire in their order, and a silent peer is blamed", async () => {
    const channel = new UnboundedChannel();
    const early = channel.valuePop({ timeout: 5 });
    const pushing = sleepFor(10).then(() => channel.tryPush("job"));
    const late = channel.valuePop({ timeout: 15 });
    stall(50);
    await assert.rejects(early, TimeoutError);
    assert.deepEqual(await Promise.all([pushing, late]), ["success", "job"]);
  });
});

Deno.test("a timeout fires although the event loop stalls on every turn", async () => {
  const timer = setInterval(stall, 1, 15);
  try {
    await assert.rejects(new UnboundedChannel().valuePop({ timeout: 1 }), TimeoutError);
  } finally {
    clearInterval(timer);
  }
});

Deno.test("Weft can be imported under fake timers, and works once they are gone", async () => {
  const { stdout, stderr } = await runScript(`
    import { mock } from "node:test";
    mock.timers.enable();
    const { sleepFor } = await import("@weft/weft");
    mock.timers.reset();
    console.log(await sleepFor(5).then(() => "woke"));`);
  assert.equal(stdout + stderr, "woke\n");
});

Deno.test("a time limit that ended under fake timers leaves none for a later sleep", async () => {
  const { stdout, stderr } = await runScript(`
    import { mock } from "node:test";
    mock.timers.enable();
    const { sleepFor, withTimeout } = await import("@weft/weft");
    await withTimeout(1, () => {});
    mock.timers.reset();
    console.log(await sleepFor(5).then(() => "woke"));`);
  assert.equal(stdout + stderr, "woke\n");
});

Deno.test("a timer that directly follows a time limit fires, be it earlier or later", async () => {
  const { stdout, stderr } = await runScript(`
    import { Future, sleepFor, withTimeout } from "@weft/weft";
    for (const before of [2, 3_600_000]) {
      await withTimeout(before, () => {});
      await sleepFor(20);
      await withTimeout(before, () => {});
      console.log(await withTimeout(20, () => new Future().wait()).catch(({ name }) => name));
    }
    await withTimeout(3_600_000, () => {});`);
  assert.equal(stdout + stderr, "TimeoutError\nTimeoutError\n");
});

Deno.test("a limiter's late timer costs its waiters no tokens", async () => {
  const limiter = new MemoryRateLimiter({ burst: 1, rate: 2000 });
  let [granted, mostAtOnce] = [0, 0];
  const all = range(60).map(() => limiter.acquire("k").then(() => granted++));
  stall(20);
  for (const grant of all) {
    const before = granted;
    await grant;
    await thisFiber.yield();
    mostAtOnce = Math.max(mostAtOnce, granted - before);
  }
  // The last 3 ms of the stall count: six tokens, where the bucket holds one.
  assert.ok(mostAtOnce >= 6, `at most ${mostAtOnce} were granted at once`);
});

const FAKES = {
  "node:test": () => (mock.timers.enable(), () => mock.timers.reset()),
  "sinon": async () => {
    const { default: fakeTimers } = await import("npm:@sinonjs/fake-timers@14.0.0");
    const clock = fakeTimers.install();
    return () => clock.uninstall();
  },
};
for (const [name, install] of Object.entries(FAKES)) {
  Deno.test(`Weft's timers are real under the fake ones of ${name}, and afterwards`, async () => {
    await using service = testService();
    const restore = await install();
    let during;
    try {
      during = service.execute(() => thisFiber.yield().then(() => sleepFor(30)));
      await service.execute(sleepFor, 0.1);
    } finally {
      restore();
    }
    await Promise.all([during, sleepFor(1), delay(1)]);
    await assert.rejects(new UnboundedChannel().valuePop({ timeout: 1 }), TimeoutError);
  });
}
