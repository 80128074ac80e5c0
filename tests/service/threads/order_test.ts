// Which task runs when, and where.
import assert from "node:assert/strict";
import { continueWith, getThreadId, Service } from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { delay, parked, range, testService } from "../../support/mod.ts";
import { cells, meet, occupy } from "./support.ts";

const takeTurn = () => globalThis.turn = (globalThis.turn ?? 0) + 1;

/** The indexes of the tasks, in the order in which they ran. */
async function orderOf(tasks) {
  const turns = await Promise.all(tasks);
  return range(tasks.length).sort((a, b) => turns[a] - turns[b]);
}

Deno.test("on one worker", async (t) => {
  await using service = testService({ workers: 1 });

  await t.step("tasks start by priority, and then in order, pinned or not", async () => {
    using busy = await occupy(service);
    const tasks = [];
    // More than a board holds, in bursts, so that later ones overtake some that are posted.
    const priorities = range(700).map((n) => n < 300 ? 0 : n % 7 - 2);
    for (const [n, priority] of priorities.entries()) {
      tasks.push(service.async({ priority }, takeTurn, n % 5 ? 0 : new Date()));
      if (n % 100 === 0) await delay(0);
    }
    await parked(...tasks);
    await delay(0);
    busy.release();
    assert.deepEqual(
      await orderOf(tasks),
      range(700).sort((a, b) => priorities[b] - priorities[a]),
    );

    using again = await occupy(service);
    const options = [{}, { pin: "a" }, {}, { pin: "a", priority: 2 }, { priority: 1 }];
    const mixed = options.map((each) => service.async(each, takeTurn));
    await parked(...mixed);
    await delay(0);
    again.release();
    assert.deepEqual(await orderOf(mixed), [3, 4, 0, 1, 2]);
  });

  await t.step("a task that continues gives way to the others", async () => {
    const flag = cells();
    const patient = service.async((flag) => flag[0] ? "saw it" : continueWith(flag), flag);
    service.async((flag) => flag[0] = 1, flag);
    assert.equal(await patient, "saw it");
  });

  await t.step("a result does not wait for the long task behind it", async () => {
    const quick = service.async(() => "quick");
    using _busy = await occupy(service);
    assert.equal(await quick, "quick");
  });
});

Deno.test("on two workers", async (t) => {
  await using service = testService({ workers: 2 });

  await t.step("one task at a time needs only one", async () => {
    const threads = new Set();
    for (const _ of range(20)) threads.add(await service.async(() => getThreadId()));
    assert.equal(threads.size, 1);
  });

  await t.step("no more than two are used", async () => {
    const pool = new Set(await meet(service, 2));
    const threads = await Promise.all(range(1_000).map(() => service.async(() => getThreadId())));
    assert.deepEqual([pool.size, pool.isSupersetOf(new Set(threads))], [2, true]);
  });

  await t.step("no task waits behind a long one", async () => {
    const occupying = occupy(service);
    const quick = range(1_000).map(() => service.async(() => getThreadId()));
    using busy = await occupying;
    const threads = new Set(await Promise.all(quick));
    busy.release();
    assert.deepEqual([threads.size, threads.has(await busy.task)], [1, false]);
  });

  await t.step("a task that continues moves away from a worker that is taken", async () => {
    const stop = cells();
    const roaming = service.async(
      (stop, threads) => {
        threads.add(getThreadId());
        return threads.size === 2 ? threads : continueWith(stop, threads);
      },
      stop,
      new Set(),
    );
    for (const pin of ["a", "b"]) {
      using _busy = await occupy(service, { pin });
      await service.async(() => {});
    }
    assert.equal((await roaming).size, 2);
  });

  await t.step("pinned tasks stay, even behind a long one and when they continue", async () => {
    using busy = await occupy(service, { pin: "a" });
    const step = (threads) => threads.push(getThreadId()) < 5 ? continueWith(threads) : threads;
    const pinned = range(10).map(() => service.async({ pin: "a" }, step, []));
    const other = await service.async({ pin: "b" }, () => getThreadId());
    assert.ok(pinned.every((task) => task.isAlive));
    busy.release();
    assert.deepEqual(new Set((await Promise.all(pinned)).flat()), new Set([await busy.task]));
    assert.notEqual(other, await busy.task);
  });

  await t.step("any number of keys keep their threads", async () => {
    const where = (n) => service.async({ pin: `key ${n}` }, () => getThreadId());
    const threads = await Promise.all(range(10_050).map(where));
    assert.deepEqual(
      await Promise.all(range(100).map((n) => where(9_950 + n))),
      threads.slice(-100),
    );
  });
});

Deno.test("without autoStart, a task waits for run()", async () => {
  await using service = new Service({ autoStart: false, workers: 1 });
  const task = service.async(() => 1);
  await delay(5);
  assert.equal(task.state, "ready");
  await service.run();
  assert.equal(await task, 1);
});

Deno.test("a simulation waits for a real task", async () => {
  assert.equal(await simulate((service) => service.async(() => 1)), 1);
});
