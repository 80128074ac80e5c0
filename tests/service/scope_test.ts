import assert from "node:assert/strict";
import { FiberInterruptedError, scope, sleepFor, thisFiber, TimeoutError } from "@weft/weft";
import { explore, simulate } from "@weft/weft/testing";
import { parked, range, testService, until } from "../support/mod.ts";

const failAfter = (ms, message) => sleepFor(ms).then(() => Promise.reject(new Error(message)));

/** Sleeps until it is cancelled, and then takes its time to clean up. */
async function linger(log, error) {
  try {
    await sleepFor(600_000);
  } finally {
    using _off = thisFiber.disableInterruption();
    await sleepFor(5);
    log.push("cleaned up");
    if (error) await Promise.reject(error);
  }
}

Deno.test("a scope gives its body's result once all its fibers have ended", async () => {
  const log = [];
  let escaped;
  const result = await scope((group) => {
    escaped = group;
    group.execute(async () => {
      await sleepFor(1);
      group.execute(() => sleepFor(1).then(() => log.push("grandchild")));
    });
    return "result";
  });
  assert.deepEqual([result, log], ["result", ["grandchild"]]);
  assert.throws(() => escaped.execute(() => {}), /scope that has ended/);
  await assert.rejects(scope("body"), /body must be a function/);
});

Deno.test("a member's failure cancels the body and the others", () =>
  explore(async () => {
    const log = [];
    const failing = scope(async (group) => {
      const sibling = group.execute(linger, log);
      group.execute(() => sibling.join());
      group.execute(failAfter, 1, "member");
      try {
        await linger(log);
      } finally {
        group.execute(() => log.push("started too late"));
      }
    });
    await assert.rejects(failing, { message: "member" });
    assert.deepEqual(log, ["cleaned up", "cleaned up"]);
  }, { runs: 30 }));

Deno.test("the body's failure cancels the members, and no failure is lost or doubled", () =>
  explore(async () => {
    const second = new Error("clean-up");
    const error = await scope((group) => {
      group.execute(linger, [], second);
      return failAfter(1, "body");
    }).catch((error) => error);
    assert.deepEqual(error.errors.map(({ message }) => message), ["body", "clean-up"]);
    await assert.rejects(scope((group) => group.execute(failAfter, 1, "once")), {
      message: "once",
    });
  }, { runs: 30 }));

Deno.test("a timeout, an abort and an interruption wait for the clean-up", () =>
  simulate(async (service) => {
    const log = [];
    const body = (group) => void group.execute(linger, log);
    await assert.rejects(scope(body, { timeout: 1 }), TimeoutError);
    assert.equal(log.length, 1);

    const controller = new AbortController();
    service.execute(() => sleepFor(1).then(() => controller.abort("why")));
    await assert.rejects(scope(body, { signal: controller.signal }), (why) => why === "why");
    assert.equal(log.length, 2);

    const fiber = service.execute(() => scope(() => scope(body)));
    await sleepFor(1);
    fiber.cancel();
    await assert.rejects(fiber.join(), { name: "FiberInterruptedError", fiberId: fiber.id });
    assert.equal(log.length, 3);
    await assert.rejects(scope(() => log.push("ran"), { timeout: 0 }), TimeoutError);
    assert.equal(log.length, 3);
  }));

Deno.test("a failure during clean-up is thrown, and the interruption stays pending", () =>
  simulate(async (service) => {
    const fiber = service.execute(async () => {
      await assert.rejects(scope(() => linger([], new Error("clean-up"))), /clean-up/);
      return thisFiber.interruptionRequested;
    });
    await sleepFor(1);
    fiber.interrupt();
    assert.equal(await fiber, true);
  }));

Deno.test("cancelAll in the body ends a race, and the limit does not count the body", () =>
  simulate(async (service) => {
    const winner = await scope(async (group) => {
      const first = await Promise.race(
        [30, 10, 20].map((ms) => group.execute(() => sleepFor(ms).then(() => ms))),
      );
      group.cancelAll();
      return first;
    });
    assert.equal(winner, 10);
    const began = service.now();
    await scope(async (group) => {
      for (const _ of range(3)) group.execute(sleepFor, 10);
      await group.joinAll();
    }, { limit: 1 });
    assert.equal(service.now() - began, 30);
  }));

Deno.test("stop() ends a scope without a failure", async () => {
  await using service = testService();
  const log = [];
  let member;
  const fiber = service.execute(() => scope((group) => member = group.execute(linger, log)));
  await until(() => member?.state === "waiting");
  service.stop();
  await assert.rejects(fiber.join(), FiberInterruptedError);
  assert.deepEqual(log, ["cleaned up"]);
});

Deno.test("a body that cancels itself cancels the members", () =>
  simulate(async () => {
    const log = [];
    const cancelled = scope(async (group) => {
      group.execute(linger, log);
      await sleepFor(1);
      thisFiber.cancel();
    });
    await assert.rejects(cancelled, FiberInterruptedError);
    assert.deepEqual(log, ["cleaned up"]);
  }));

Deno.test("joining a member that the scope cancelled adds no failure", async () => {
  await using service = testService();
  const failure = new Error("the cause");
  const outer = service.execute(() =>
    scope(async (group) => {
      const sleeper = group.execute(() => sleepFor(600_000));
      const joiner = group.execute(async () => {
        using _ = thisFiber.disableInterruption();
        await sleeper;
      });
      await parked(sleeper, joiner);
      throw failure;
    })
  );
  await assert.rejects(outer.join(), (error) => error === failure);
});

Deno.test("an interruption that comes wrapped in another error is no failure", () =>
  simulate(async (service) => {
    const disposesSlowly = async () => {
      await using _it = { [Symbol.asyncDispose]: () => sleepFor(1) };
      await sleepFor(600_000);
    };
    const anyOf = (group) => Promise.any([1, 2].map(() => group.execute(sleepFor, 600_000)));
    await assert.rejects(scope(disposesSlowly, { timeout: 1 }), TimeoutError);
    await assert.rejects(scope(anyOf, { timeout: 1 }), TimeoutError);
    const failsToDispose = async () => {
      await using _it = { [Symbol.asyncDispose]: () => Promise.reject(new Error("real")) };
      await sleepFor(600_000);
    };
    await assert.rejects(scope(failsToDispose, { timeout: 1 }), SuppressedError);
    // It is cancelled when the simulation stops, which would reject if that were a failure.
    service.execute(disposesSlowly);
    await sleepFor(1);
  }));

Deno.test("clean-up can open a scope while the service stops", async () => {
  await using service = testService();
  const flushed = [];
  const fiber = service.execute(async () => {
    thisFiber.atExit(() =>
      scope((group) => void group.execute(() => sleepFor(1).then(() => flushed.push(1))))
    );
    await sleepFor(600_000);
  });
  await parked(fiber);
  service.stop();
  await service.run();
  assert.deepEqual(flushed, [1]);
});
