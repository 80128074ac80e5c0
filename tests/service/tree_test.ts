// How a cancellation goes down the tree of fibers, and what it leaves.
import assert from "node:assert/strict";
import {
  FiberGroup,
  FiberInterruptedError,
  getCurrentService,
  scope,
  Semaphore,
  sleepFor,
  sleepUntil,
  thisFiber,
  TimeoutError,
  UnboundedChannel,
} from "@weft/weft";
import { explore, simulate } from "@weft/weft/testing";
import { delay, IS_DENO, parked, range, runScript, testService, until } from "../support/mod.ts";
import { cells, reaches } from "./threads/support.ts";

const LONG = 600_000;

Deno.test("a scope keeps what its body was granted, and the interruption stays pending", async (t) => {
  for (const how of ["interrupt", "cancel"]) {
    await t.step(`on ${how}(), through nested scopes`, () =>
      simulate(async (service) => {
        const jobs = new UnboundedChannel();
        const fiber = service.execute(async () => [
          await scope(() => scope(() => jobs.valuePop()), { timeout: LONG }),
          thisFiber.interruptionRequested,
        ]);
        await sleepFor(1);
        jobs.tryPush("job");
        fiber[how]();
        assert.deepEqual(await fiber, ["job", true]);
      }));
  }

  await t.step("on stop()", async () => {
    await using service = testService();
    const permits = new Semaphore(0);
    service.execute(async () => {
      using _permit = await scope(() => permits.guard());
    });
    await until(() => service.dump().some((it) => it.waitingFor === "Semaphore.acquire"));
    permits.release();
    service.stop();
    await service.run();
    assert.equal(permits.available, 1);
  });

  await t.step("on a timeout", () =>
    explore(async (service) => {
      const [jobs, deadline] = [new UnboundedChannel(), service.now() + 10];
      service.execute(() => sleepUntil(deadline).then(() => jobs.tryPush("job")));
      await sleepFor(1);
      const got = await scope(() => jobs.valuePop(), { deadline }).catch(() => undefined);
      await sleepFor(1);
      assert.equal(got ?? jobs.tryPop().value, "job");
    }));

  await t.step("when it won a race whose loser is still open", () =>
    simulate(async () => {
      const [jobs, controller] = [new UnboundedChannel(), new AbortController()];
      const race = scope(() => Promise.race([jobs.valuePop(), sleepFor(LONG)]), controller);
      await sleepFor(1);
      jobs.tryPush("job");
      controller.abort();
      assert.equal(await race, "job");
    }));

  await t.step("when only the losers of its own race are left", () =>
    simulate(async () => {
      const race = scope(async (group) => {
        group.execute(() => (thisFiber.atExit(() => sleepFor(50)), sleepFor(LONG)));
        await sleepFor(1);
        group.cancelAll();
        return "winner";
      }, { timeout: 10 });
      assert.equal(await race, "winner");
    }));
});

Deno.test("a scope whose work was cut short never resolves", async (t) => {
  const swallow = () => sleepFor(LONG).catch(() => "partial");

  await t.step("although that work caught its cancellation", () =>
    simulate(async () => {
      await assert.rejects(scope(swallow, { timeout: 1 }), TimeoutError);
      await assert.rejects(
        scope((group) => void group.execute(swallow), { timeout: 1 }),
        TimeoutError,
      );
    }));

  await t.step("although that work only saw the request, and left", async () => {
    const poll = async () => {
      while (!thisFiber.interruptionRequested) await delay(1);
    };
    await assert.rejects(scope(poll, { timeout: 5 }), TimeoutError);
  });

  await t.step("when its service stops and its caller is outside", async () => {
    const stopped = scope((group) => {
      group.execute(swallow);
      getCurrentService().stop();
    });
    await assert.rejects(stopped, FiberInterruptedError);
  });
});

for (const how of ["cancel", "stop"]) {
  Deno.test(`${how}() waits at a fiber whose interruption is disabled`, async () => {
    await using service = testService({ workers: 1 });
    const [log, flags] = [[], cells()];
    const gate = new UnboundedChannel();
    const write = (name) => gate.pop().then(() => log.push(name));
    const spin = async (flags) => {
      for (Atomics.store(flags, 0, 1); Atomics.load(flags, 1) === 0;) await sleepFor(1);
    };
    const fiber = service.execute(async () => {
      {
        using _off = thisFiber.disableInterruption();
        await scope((group) => {
          group.execute(write, "member");
          group.add(service.async(spin, flags));
          return scope((inner) => inner.execute(write, "nested"));
        });
        log.push("committed");
      }
      await sleepFor(LONG);
    });
    await reaches(flags, 0, 1);
    if (how === "cancel") fiber.cancel();
    else service.stop({ timeout: 30_000 });
    await until(() => fiber.interruptionRequested);
    gate.close();
    Atomics.store(flags, 1, 1);
    await assert.rejects(fiber.join(), FiberInterruptedError);
    assert.deepEqual(log, ["member", "nested", "committed"]);
  });
}

Deno.test("a cancellation goes on down once interruption is enabled again", () =>
  simulate(async (service) => {
    const fiber = service.execute(async () => {
      using off = thisFiber.disableInterruption();
      const work = scope(() => sleepFor(LONG));
      await sleepFor(10);
      using _on = off.restore();
      await work;
    });
    await sleepFor(1);
    fiber.cancel();
    await assert.rejects(fiber.join({ timeout: 20 }), FiberInterruptedError);
  }));

Deno.test("a fiber that leaves a scope, or outlives its parent, is a root again", async () => {
  await using service = testService();
  let [removed, orphan] = [];
  const parent = service.execute(() =>
    scope((group) => {
      group.remove(removed = group.execute(sleepFor, LONG));
      return sleepFor(LONG);
    })
  );
  await service.execute(() =>
    void scope(() => (orphan = thisFiber.current, sleepFor(LONG))).catch(() => {})
  );
  await until(() => removed?.state === "waiting" && orphan?.state === "waiting");
  parent.cancel();
  await parent.wait();
  assert.ok(removed.isAlive);
  service.stop({ timeout: 30_000 });
  await service.run();
  assert.equal(service.size, 0);
});

Deno.test("stop() spares a callback that a task makes with interruption disabled", async () => {
  await using service = testService({ workers: 1 });
  const [gate, log] = [new UnboundedChannel(), []];
  let callee;
  const commit = () => (callee = thisFiber.current, gate.pop().then(() => log.push("committed")));
  const task = service.async(async (commit) => {
    using _off = thisFiber.disableInterruption();
    await commit();
  }, commit);
  await until(() => callee?.state === "waiting");
  service.stop({ timeout: 30_000 });
  await task.wait();
  gate.close();
  await service.run();
  assert.deepEqual(log, ["committed"]);
});

for (const how of ["cancel", "interrupt", "stop"]) {
  Deno.test(`${how}() ends ten thousand nested scopes`, async () => {
    await using service = testService();
    const down = (n) => n === 0 ? sleepFor(LONG) : scope(() => down(n - 1));
    const fiber = service.execute(down, 10_000);
    await until(() => service.size > 10_000);
    if (how === "stop") service.stop({ timeout: 60_000 });
    else fiber[how]();
    await assert.rejects(fiber.join(), { fiberId: fiber.id });
    assert.equal(service.size, 0);
  });
}

Deno.test("joinAll throws a failure, however many other groups have left", async () => {
  await using service = testService();
  const fail = (message) => Promise.reject(new Error(message));
  await service.execute(async () => {
    const [handled, forgotten, writes] = range(3).map(() => new FiberGroup());
    for (const _ of range(1_100)) await handled.execute(fail, "handled").catch(() => {});
    for (const _ of range(1_000)) await forgotten.execute(fail, "forgotten").wait();
    await writes.execute(fail, "disk full").wait();
    await assert.rejects(writes.joinAll(), { message: "disk full" });
  });
  await service.run();
  assert.deepEqual(service.errors.splice(0).map(String), Array(1_000).fill("Error: forgotten"));
});

Deno.test("under stop(), joinAll throws for work that had to be finished, and no other", async () => {
  await using service = testService();
  const joinAll = (group) => group.joinAll().then(() => "joined", (error) => error.name);
  const committing = service.execute(async () => {
    using _off = thisFiber.disableInterruption();
    const group = new FiberGroup();
    group.execute(sleepFor, LONG);
    return await joinAll(group);
  });
  const cleaning = service.execute(async () => {
    const group = new FiberGroup();
    group.execute(sleepFor, LONG);
    using _off = thisFiber.disableInterruption();
    return await joinAll(group);
  });
  await parked(committing, cleaning);
  service.stop();
  assert.deepEqual([await committing, await cleaning], ["FiberInterruptedError", "joined"]);
});

Deno.test("a cancelled wait that nobody awaits does not end the process", async () => {
  const { code, stdout, stderr } = await runScript(`
    import { scope, Service, sleepFor, UnboundedChannel, withTimeout } from "@weft/weft";
    const [service, jobs] = [new Service(), new UnboundedChannel()];
    const wrapped = async () => (await jobs.pop()).value;
    const prefetch = async (fetch) => {
      const next = fetch();
      await sleepFor(${LONG});
      await next;
    };
    for (const fetch of [() => jobs.pop(), wrapped, () => scope(wrapped), () => Promise.any([wrapped()])]) {
      service.execute(prefetch, fetch);
      service.execute(() => sleepFor(${LONG}).finally(() => prefetch(fetch)));
      await withTimeout(1, () => prefetch(fetch)).catch(() => {});
      await withTimeout({ signal: AbortSignal.abort("why") }, () => prefetch(fetch)).catch(() => {});
    }
    service.stop();
    await service.run();
    await sleepFor(20);
    console.log("stopped");`);
  assert.deepEqual([code, stdout, stderr], [0, "stopped\n", ""]);
});

Deno.test("a cancellation that reaches code outside its fiber is still uncaught", async () => {
  const { code, stderr } = await runScript(`
    import { Service, sleepFor } from "@weft/weft";
    const fiber = new Service().execute(sleepFor, ${LONG});
    fiber.cancel();
    await fiber;`);
  assert.equal(code, 1);
  assert.match(
    stderr,
    IS_DENO ? /Uncaught .*FiberInterruptedError/ : /^FiberInterruptedError: Fiber/m,
  );
});
