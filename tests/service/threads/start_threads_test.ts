import assert from "node:assert/strict";
import {
  FiberInterruptedError,
  getCurrentService,
  getThreadId,
  HttpServer,
  ServiceStoppedError,
  sleepFor,
  startThreads,
  thisFiber,
  ThreadChannel,
  TimeoutError,
  WorkerError,
} from "@weft/weft";
import { IS_DENO, testService, until } from "../../support/mod.ts";
import { cells, fixture, reaches } from "./support.ts";

/** Starts threads whose default export is `body`, which may use Weft's names. */
const start = (service, count, body, ...args) =>
  startThreads(service, fixture("thread.ts"), { count, args: [String(body), ...args] });

/** Under --coverage, Deno 2.9 keeps a worker alive that has nothing left to do. */
const endsByItself = { ignore: Deno.env.has("DENO_COVERAGE_DIR") };

/** Counts its start in cell 0, and the clean-up of its fiber in cell 1. */
const linger = (service, flags) => {
  return new Promise((started) => {
    service.execute(() => {
      started(Atomics.add(flags, 0, 1));
      return sleepFor(600_000).finally(() => Atomics.add(flags, 1, 1));
    });
  });
};

Deno.test("each thread has a service of its own, and has returned on resolving", async () => {
  await using service = testService();
  const seen = [];
  const threads = await start(service, 2, async (service, tell) => {
    await sleepFor(5);
    await tell(getThreadId(), getCurrentService() === service);
  }, (...facts) => void seen.push(facts));
  assert.equal(threads.size, 2);
  assert.equal(new Set([0, seen[0][0], seen[1][0]]).size, 3);
  assert.deepEqual([seen[0][1], seen[1][1]], [true, true]);
});

Deno.test("threads stop on their own stop(), or with the service", async () => {
  await using service = testService();
  const [first, second] = [cells(), cells()];
  const sets = await Promise.all([first, second].map((flags) => start(service, 2, linger, flags)));
  await Promise.all([sets[0].stop(), sets[0].stop()]);
  assert.deepEqual([first[1], sets[0].size, second[1], sets[1].size], [2, 0, 0, 2]);
  service.stop();
  await service.run();
  assert.deepEqual([second[1], sets[1].size], [2, 0]);
  await assert.rejects(start(service, 1, linger, first), ServiceStoppedError);
});

Deno.test(
  "run() waits for threads, which end when they have nothing to do",
  endsByItself,
  async () => {
    await using service = testService();
    const [jobs, total] = [new ThreadChannel(2), cells()];
    await start(
      service,
      2,
      (service, jobs, total) => {
        service.execute(async () => {
          for await (const n of jobs) setTimeout(() => Atomics.add(total, 0, n), 10);
        });
      },
      jobs,
      total,
    );
    for (const n of [1, 2, 3, 4]) await jobs.push(n);
    jobs.close();
    await service.run();
    assert.equal(total[0], 10);
  },
);

Deno.test("a request in flight on a thread finishes when the service stops", async () => {
  await using service = testService();
  const flags = cells();
  let url;
  await start(
    service,
    1,
    async (service, flags, tell, socket) => {
      const engine = socket && (await import(socket)).socketEngine;
      const server = new HttpServer(service, { port: 0, engine });
      server.onHttpRequest("/", "GET", async () => {
        Atomics.store(flags, 0, 1);
        await sleepFor(50);
        return new Response("finished");
      });
      await tell((await server.ready).href);
    },
    flags,
    (href) => url = href,
    IS_DENO ? undefined : import.meta.resolve("@weft/weft/http/socket"),
  );
  const reply = fetch(url).then((response) => response.text());
  await reaches(flags, 0, 1);
  service.stop({ timeout: 30_000 });
  assert.equal(await reply, "finished");
});

Deno.test("a thread that crashes is reported and restarted, ever later", endsByItself, async () => {
  await using service = testService();
  const flags = cells();
  await start(service, 1, (service, flags) => {
    const crashes = [
      () => (globalThis.Deno ?? process).exit(0),
      () => (self.close ?? process.exit)(),
      () => null.field,
    ];
    const crash = crashes[Atomics.add(flags, 0, 1)];
    if (crash) setTimeout(crash, 1);
    else service.execute(() => Promise.reject(new Error("only a fiber")));
  }, flags);
  await service.run();
  const errors = service.errors.splice(0);
  assert.equal(flags[0], 4);
  assert.deepEqual(errors.map(({ message }) => /\d+ ms: .{16}|only.*/.exec(message)[0]), [
    `50 ms: it called ${IS_DENO ? "Deno.e" : "proces"}`,
    `100 ms: it called ${IS_DENO ? "self.c" : "proces"}`,
    `200 ms: ${"Bun" in globalThis ? "null is not an o" : "Cannot read prop"}`,
    "only a fiber",
  ]);
  assert.ok(errors[2] instanceof WorkerError && errors[2].cause instanceof TypeError);
});

Deno.test("a failed restart counts as a crash, and stop() ends the restarts", async () => {
  await using service = testService();
  const threads = await start(service, 1, (_service, flags) => {
    if (Atomics.add(flags, 0, 1) > 0) throw new Error("not again");
    setTimeout((globalThis.Deno ?? process).exit, 1);
  }, cells());
  await until(() => service.errors.length >= 2);
  await threads.stop();
  await service.run();
  assert.match(service.errors.splice(0)[1].message, /restarts in 100 ms: not again/);
});

Deno.test("if one thread cannot start, all are stopped and the cause is thrown", async () => {
  await using service = testService();
  const flags = cells();
  const starting = start(service, 2, async (service, flags) => {
    if (Atomics.add(flags, 0, 1) === 1) throw new RangeError("the second");
    await service.execute(() => sleepFor(600_000).finally(() => Atomics.add(flags, 1, 1)));
  }, flags);
  await assert.rejects(starting, new RangeError("the second"));
  await assert.rejects(
    start(service, 1, () => (globalThis.Deno ?? process).exit(1)),
    IS_DENO ? /could not start.*Deno\.exit/ : /could not start.*process\.exit/,
  );
  await assert.rejects(startThreads(service, fixture("work.ts"), { count: 1 }), /"default"/);
  await service.run();
  assert.equal(flags[0], 2);
});

Deno.test("an interrupted start leaves no thread", async () => {
  await using service = testService();
  const flags = cells();
  const starting = service.execute(start, service, 1, (_service, flags) => {
    thisFiber.atExit(() => Atomics.store(flags, 1, 1));
    Atomics.store(flags, 0, 1);
    return sleepFor(600_000);
  }, flags);
  await reaches(flags, 0, 1);
  starting.interrupt();
  await assert.rejects(starting.join(), FiberInterruptedError);
  assert.equal(flags[1], 1);
  await service.run();
});

Deno.test("startThreads checks its arguments", async () => {
  await using service = testService();
  const url = fixture("thread.ts");
  await assert.rejects(startThreads({}, url), /service must be a Service/);
  await assert.rejects(startThreads(service, "./thread.ts"), /url must be absolute/);
  await assert.rejects(startThreads(service, url, { count: 0 }), /count must be an integer/);
  await assert.rejects(startThreads(service, url, { timeout: "1" }), /timeout must be a number/);
  await assert.rejects(startThreads(service, url, { timeout: 0 }), TimeoutError);
  await assert.rejects(startThreads(service, url, { args: 1 }), /args must be an array/);
  await assert.rejects(startThreads(service, url, { args: [Symbol()] }), /must be cloneable/);
});
