import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import {
  ConditionVariable,
  FiberInterruptedError,
  Mutex,
  popFrom,
  scope,
  select,
  sleepFor,
  thisFiber,
  TimeoutError,
  UnboundedChannel,
  withTimeout,
} from "@weft/weft";
import { explore, simulate } from "@weft/weft/testing";
import { delay, runScript, testService, until } from "../support/mod.ts";

const LONG = 600_000;

/** Runs a test on virtual time, with a function that gives the time since its start. */
const timed = (name, test) =>
  Deno.test(name, () =>
    simulate((service) => {
      const began = service.now();
      return test(() => service.now() - began, service);
    }));

timed("the body runs in the caller's fiber, so its lock is the caller's", async () => {
  const mutex = new Mutex();
  const id = await withTimeout(10, () => mutex.lock().then(() => thisFiber.id));
  assert.equal(id, thisFiber.id);
  mutex.unlock();
});

timed("one limit covers all the waits, the open ones and the later ones", async (elapsed) => {
  const errors = await withTimeout(25, async () => {
    await sleepFor(10);
    const channel = new UnboundedChannel();
    const open = [sleepFor(LONG), channel.pop({ timeout: LONG }), select({ a: popFrom(channel) })];
    const results = await Promise.allSettled(open);
    channel.tryPush(1);
    results.push(...await Promise.allSettled([channel.pop(), thisFiber.yield()]));
    assert.throws(() => thisFiber.interruptionPoint(), TimeoutError);
    assert.equal(channel.size, 1);
    return results.map(({ reason }) => reason?.name);
  });
  assert.deepEqual([errors, elapsed()], [Array(5).fill("TimeoutError"), 25]);
  await sleepFor(1);
});

timed("waits of the same fiber outside the block are untouched", async (elapsed) => {
  const before = sleepFor(30);
  const block = withTimeout(10, () => sleepFor(LONG));
  const beside = sleepFor(20);
  await assert.rejects(block, TimeoutError);
  await Promise.all([before, beside]);
  assert.equal(elapsed(), 30);
});

timed("a wait that the block leaves behind is no longer limited", async (elapsed) => {
  const { left } = await withTimeout(10, () => ({ left: sleepFor(20).then(() => sleepFor(20)) }));
  await left;
  assert.equal(elapsed(), 40);
});

timed("blocks nest, and the earlier limit counts", async (elapsed) => {
  await assert.rejects(withTimeout(10, () => withTimeout(50, () => sleepFor(LONG))), TimeoutError);
  await withTimeout(50, async () => {
    await assert.rejects(withTimeout(10, () => sleepFor(LONG)), TimeoutError);
    await sleepFor(10);
  });
  assert.equal(elapsed(), 30);
});

timed("disabled interruption holds off the outer limit and not the inner", async (elapsed) => {
  const block = withTimeout(10, async () => {
    {
      using _off = thisFiber.disableInterruption();
      await sleepFor(20);
      await assert.rejects(withTimeout(5, () => sleepFor(LONG)), TimeoutError);
    }
    await sleepFor(LONG);
  });
  await assert.rejects(block, TimeoutError);
  assert.equal(elapsed(), 25);
});

timed("a cancelled fiber can bound its clean-up", async (elapsed, service) => {
  const fiber = service.execute(async () => {
    await assert.rejects(withTimeout(LONG, () => sleepFor(LONG)), FiberInterruptedError);
    using _off = thisFiber.disableInterruption();
    await assert.rejects(withTimeout(5, () => sleepFor(LONG)), TimeoutError);
  });
  await sleepFor(1);
  fiber.cancel();
  await fiber;
  assert.equal(elapsed(), 6);
});

timed(
  "a scope inside is cancelled and waited for, and a joined fiber goes on",
  async (_, service) => {
    const log = [];
    const member =
      () => (thisFiber.atExit(() => sleepFor(5).then(() => log.push("end"))), sleepFor(LONG));
    await assert.rejects(
      withTimeout(10, () => scope((group) => group.execute(member))),
      TimeoutError,
    );
    assert.deepEqual(log, ["end"]);
    let fiber;
    await assert.rejects(
      withTimeout(10, () => fiber = service.execute(sleepFor, 20)),
      TimeoutError,
    );
    await fiber;
  },
);

timed("a condition variable has its lock again when the limit throws", async () => {
  const mutex = new Mutex();
  using lock = await mutex.guard();
  await assert.rejects(withTimeout(5, () => new ConditionVariable().wait(lock)), TimeoutError);
  assert.ok(lock.ownsLock && mutex.isLocked);
});

Deno.test("a value that meets the limit is returned or stays in the channel", () =>
  explore(async (service) => {
    const channel = new UnboundedChannel();
    service.execute(() => sleepFor(10).then(() => channel.tryPush("job")));
    const got = await withTimeout(10, () => channel.valuePop()).catch(() => undefined);
    await sleepFor(1);
    assert.deepEqual([got ?? channel.tryPop().value, channel.size], ["job", 0]);
  }));

Deno.test("outside a fiber, a block", async (t) => {
  await t.step("times out, also with interruption disabled around it", async () => {
    using _off = thisFiber.disableInterruption();
    await assert.rejects(withTimeout(1, () => new UnboundedChannel().pop()), TimeoutError);
  });

  await t.step("returns what its body returns, however late", async () => {
    assert.equal(await withTimeout(1, () => delay(20).then(() => "late")), "late");
    assert.equal(await withTimeout(0, () => "at once"), "at once");
  });

  await t.step("ends a loop of calls that never have to wait", async () => {
    const channel = new UnboundedChannel();
    const loop = async () => {
      while (true) await channel.push(1).then(() => channel.pop());
    };
    await assert.rejects(withTimeout(5, loop), TimeoutError);
  });

  await t.step("ends a synchronous loop at its interruption point", async () => {
    const spin = () => {
      while (true) thisFiber.interruptionPoint();
    };
    await assert.rejects(withTimeout(5, spin), TimeoutError);
  });

  await t.step("throws its signal's reason, and leaves no listener", async () => {
    const controller = new AbortController();
    await withTimeout(controller, () => sleepFor(1));
    assert.deepEqual(getEventListeners(controller.signal, "abort"), []);
    const block = withTimeout(controller, () => sleepFor(LONG));
    controller.abort("why");
    await assert.rejects(block, (why) => why === "why");
    await assert.rejects(withTimeout(controller, () => sleepFor(1)), (why) => why === "why");
  });

  await t.step("checks its arguments", async () => {
    await assert.rejects(withTimeout(NaN, () => {}), RangeError);
    await assert.rejects(withTimeout("1", () => {}), /must be an object such as/);
    await assert.rejects(withTimeout(1, sleepFor(0)), /body must be a function/);
  });
});

Deno.test("in a task, the limit cancels a callback that is under way", async () => {
  await using service = testService({ workers: 1 });
  const source = `import { withTimeout } from "${import.meta.resolve("@weft/weft")}";
    export const ask = (nap) => withTimeout(20, nap).catch((error) => error.name);`;
  const work = service.asyncModule(`data:text/javascript,${encodeURIComponent(source)}`);
  assert.equal(await work.ask(() => sleepFor(LONG)), "TimeoutError");
  await until(() => service.isEmpty);
});

Deno.test("a limit keeps the process alive only while it has a wait to end", async () => {
  const { code, stdout } = await runScript(`
    import { ManualResetEvent, withTimeout } from "@weft/weft";
    const event = new ManualResetEvent();
    await withTimeout(20, () => event.wait()).catch((error) => console.log(error.name));
    await withTimeout(${LONG}, () => Promise.race([event.wait(), "won"]));
    withTimeout(${LONG}, () => new Promise(() => {}));`);
  assert.deepEqual([code, stdout], [0, "TimeoutError\n"]);
});
