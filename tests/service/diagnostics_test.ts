import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import {
  HttpServer,
  ManualResetEvent,
  Mutex,
  scope,
  Service,
  sleepFor,
  thisFiber,
} from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { at, block, mark } from "../support/diagnostics.ts";
import { ENGINES } from "../support/http.ts";
import { delay, heapUsed, parked, runScript, testService, until } from "../support/mod.ts";

/**
 * The reports that name `name`. A busy machine can make any turn long, so the tests do not count on
 * there being no others, and a turn that must not be reported is far below `stallAfter`.
 */
async function stallsOf(name, run, stallAfter = 50) {
  const reports = [];
  const onError = (error, fiber) => reports.push({ error, fiber });
  {
    await using service = new Service({ diagnostics: { stallAfter }, onError });
    await run(service);
  }
  for (const { error } of reports) assert.equal(error.name, "StallError");
  return reports.filter(({ fiber }) => fiber.name === name);
}

Deno.test("dump() says where and for how long each fiber has waited", async () => {
  await simulate(async () => {
    await using service = new Service({ diagnostics: true });
    const event = new ManualResetEvent();
    const inner = async () => {
      await sleepFor(10);
      await event.wait(mark("inner"));
    };
    service.execute(async () => {
      await inner(mark("outer"));
    });
    service.execute(sleepFor, 1000, mark("start"));
    await sleepFor(250);
    const [waiter, sleeper] = service.dump();
    assert.deepEqual([waiter.waitedFor, sleeper.waitedFor], [240, 250]);
    const lines = waiter.stack.split("\n");
    assert.equal(lines.length, 2);
    assert.match(lines[0], at("inner"));
    assert.match(lines[1], at("outer"));
    assert.match(sleeper.stack.split("\n")[0], at("start"));
  });
});

Deno.test("without the option, dump() has neither", async () => {
  await using service = testService({ diagnostics: false });
  await parked(service.execute(sleepFor, 60_000));
  assert.deepEqual(Object.keys(service.dump()[0]), ["id", "name", "state", "waitingFor"]);
});

Deno.test("a bad option is refused with its remedy", () => {
  assert.throws(() => new Service({ diagnostics: "on" }), /diagnostics must be true, false or/);
  assert.throws(() => new Service({ diagnostics: null }), TypeError);
  assert.throws(() => new Service({ diagnostics: { stallAfter: "1" } }), TypeError);
  for (const stallAfter of [0, -1, NaN]) {
    assert.throws(() => new Service({ diagnostics: { stallAfter } }), RangeError);
  }
});

Deno.test("a stall is reported once, with its fiber and the lines around it", async () => {
  let fiber;
  const reports = await stallsOf("slow", async (service) => {
    const body = async () => {
      await sleepFor(1, mark("last wait"));
      block(120);
      await sleepFor(1, mark("next wait"));
    };
    await (fiber = service.execute({ name: "slow" }, body, mark("origin")));
  });
  assert.equal(reports.length, 1);
  assert.equal(reports[0].fiber, fiber);
  const { message, stack } = reports[0].error;
  assert.ok(
    Number(/^Fiber "slow" \(#\d+\) blocked the event loop for (\d+) ms/.exec(message)[1]) >= 120,
  );
  const [, before, after, origin] = message.split(/^ {2}The /m);
  assert.match(before, at("next wait"));
  assert.match(after, at("last wait"));
  assert.match(origin, at("origin"));
  assert.ok(stack.endsWith(message));
});

Deno.test("a stall between two foreign awaits is charged to its own fiber", async () => {
  const run = async (service) => {
    const gate = delay(5);
    const culprit = service.execute({ name: "culprit" }, async () => {
      await gate;
      block(600);
      await delay(1, mark("foreign"));
    });
    await service.execute({ name: "bystander" }, () => gate.then(() => sleepFor(1)));
    await culprit;
  };
  const reports = await stallsOf("culprit", run, 500);
  assert.match(reports[0].error.message, at("foreign"));
  assert.deepEqual(await stallsOf("bystander", run, 500), []);
});

Deno.test("an AsyncLocalStorage that is first used later changes nothing", async () => {
  const reports = await stallsOf("late", async (service) => {
    await service.execute({ name: "late" }, async () => {
      await new AsyncLocalStorage().run(1, sleepFor, 1);
      await sleepFor(1);
      block(80);
    });
  });
  assert.equal(reports.length, 1);
});

Deno.test("code outside the fibers is charged to none", async () => {
  const reports = await stallsOf("waiter", async (service) => {
    const gate = delay(20);
    gate.then(() => block(600));
    await service.execute({ name: "waiter" }, () => gate.then(() => sleepFor(1)));
  }, 500);
  assert.deepEqual(reports, []);
});

Deno.test("short callbacks add up, unless the event loop turns between them", async () => {
  const loop = (pause, count) => (service) =>
    service.execute({ name: "loop" }, async () => {
      for (let n = 0; n < count; n++) await (block(10), pause());
    });
  assert.equal((await stallsOf("loop", loop(() => null, 10))).length, 1);
  for (const pause of [() => thisFiber.yield(), () => delay(0)]) {
    assert.deepEqual(await stallsOf("loop", loop(pause, 60), 500), []);
  }
});

Deno.test("run() waits for the report of a body that never awaits, also in a scope", async () => {
  const errors = [];
  const service = new Service({ diagnostics: true, onError: (error) => errors.push(error) });
  service.execute(() =>
    scope((group) => group.execute({ name: "sync" }, block, 150, mark("member")))
  );
  await service.run();
  assert.match(errors.find(({ message }) => message.includes('"sync"')).message, at("member"));
  await service[Symbol.asyncDispose]();
});

for (const [name, engine] of Object.entries(ENGINES)) {
  Deno.test(`${name}: a handler's stall names its route and line`, async () => {
    const run = (path) => async (service) => {
      const server = new HttpServer(service, { port: 0, engine });
      const slow = () => (block(80), new Response());
      server.onHttpRequest("/sync", "POST", slow, mark("route"));
      server.onHttpRequest("/body", "POST", async (request) => {
        await request.text();
        return (block(80), new Response(mark("return")));
      });
      const reply = await fetch(new URL(path, await server.ready), { method: "POST", body: "x" });
      await reply.text();
    };
    assert.match((await stallsOf("POST /sync", run("/sync")))[0].error.message, at("route"));
    assert.match((await stallsOf("POST /body", run("/body")))[0].error.message, at("return"));
  });
}

Deno.test("a simulation has no stalls, and its clock does not move for diagnostics", async () => {
  const elapsed = await simulate(async () => {
    await using service = testService({ diagnostics: { stallAfter: 1 } });
    const start = service.now();
    const mutex = new Mutex();
    const body = async () => {
      using _lock = await mutex.guard();
      block(10);
      await delay(5);
    };
    await Promise.all([service.execute(body), service.execute(body)]);
    return service.now() - start;
  });
  assert.equal(elapsed, 0);
});

Deno.test("what is recorded does not outlast the fibers", async () => {
  await using service = testService({ diagnostics: { stallAfter: Infinity } });
  const mutex = new Mutex();
  const refs = [];
  // Each starts the next, so a record that kept its starter would keep them all.
  const link = async (left) => {
    using _lock = await mutex.guard();
    if (left > 0) service.execute(link, left - 1);
    else service.execute(sleepFor, 600_000);
    await sleepFor(0);
    const result = {};
    refs.push(new WeakRef(result));
    return result;
  };
  service.execute(link, 99);
  await until(() => refs.length === 100);
  await heapUsed();
  // The stack of the last one's start may hold its starter.
  assert.ok(refs.filter((ref) => ref.deref() !== undefined).length <= 2);
});

Deno.test("a long-lived fiber does not keep the races that it has finished", async () => {
  await using service = testService({ diagnostics: { stallAfter: Infinity } });
  await service.execute(async () => {
    const before = await heapUsed();
    for (let n = 0; n < 1000; n++) {
      // The loser never settles, like a timeout whose timer has been cleared.
      await Promise.race([Promise.resolve(new Array(10_000).fill(n)), new Promise(() => {})]);
    }
    await delay(1);
    const growth = await heapUsed() - before;
    assert.ok(growth < 10_000_000, `${growth} bytes were kept`);
  });
});

Deno.test("a stop that times out says where its fibers wait", async () => {
  const errors = [];
  const diagnostics = { stallAfter: Infinity };
  const service = new Service({ diagnostics, onError: (error) => errors.push(error) });
  const event = new ManualResetEvent();
  const fiber = service.execute(async () => {
    using _off = thisFiber.disableInterruption();
    await event.wait(mark("shielded"));
  });
  await parked(fiber);
  service.stop({ timeout: 10 });
  await service.run();
  assert.match(errors[0].message, at("shielded"));
  event.set();
  await until(() => !fiber.isAlive);
});

Deno.test("a program that is all deadlocked prints why, and needs no permission", async () => {
  const { stderr } = await runScript(`
    import { Mutex, Service } from "@weft/weft";
    const [service, mutex] = [new Service({ diagnostics: { stallAfter: Infinity } }), new Mutex()];
    service.execute(async function twice() {
      await mutex.lock();
      await mutex.lock();
    });
  `);
  assert.match(
    stderr,
    /^DeadlockError: Deadlock: a fiber waits for itself.*\n.*"twice".*\n.*:6:\d+\)\n$/,
  );
});
