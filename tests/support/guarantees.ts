// The suite that holds a waiting call to Weft's five guarantees. A call joins it with one row:
//
//   "Semaphore.acquire": row(() => new Semaphore(0), (s, o) => s.acquire(o), (s) => s.release()),
import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { FiberInterruptedError, thisFiber, TimeoutError, withTimeout } from "@weft/weft";
import { delay, parked, range, testService, until } from "./mod.ts";

/**
 * `make(service)` gives something on which `call(it, options)` has to wait, and which is disposed
 * afterwards if it can be. `grant(it)` lets one call through; it is called outside any fiber, after
 * the last fiber that was let through has ended. The traits:
 *
 * - `timeout`: the result that reports a timeout, where the call does not throw TimeoutError.
 * - `all`: one grant lets every waiter through.
 * - `fleeting`: a grant with nobody waiting is lost.
 * - `remote`: a grant takes effect some time after `grant` returns.
 * - `separate`: each call has an object of its own, so the calls stand in no queue.
 * - `noOptions`: the call takes no WaitOptions.
 * - `shown`: what `dump()` shows, where that is not the row's name.
 */
export const row = (make, call, grant, traits = {}) => ({ make, call, grant, ...traits });

const LONG = 600_000;

const isInterruption = (fiber) => (error) =>
  error instanceof FiberInterruptedError && error.fiberId === fiber.id;

async function timesOut({ timeout }, promise) {
  if (timeout === undefined) await assert.rejects(promise, TimeoutError);
  else assert.deepEqual(await promise, timeout);
}

/** Each way of ending a wait that `start(options)` opens in a fiber. */
const ENDINGS = {
  async interruption({ start }) {
    const { signal } = new AbortController();
    const [fiber] = await start({ timeout: LONG, signal });
    fiber.interrupt();
    await assert.rejects(fiber.join(), isInterruption(fiber));
    assert.deepEqual(getEventListeners(signal, "abort"), []);
  },
  async cancellation({ start }) {
    const [fiber] = await start(undefined);
    fiber.cancel();
    await assert.rejects(fiber.join(), isInterruption(fiber));
  },
  async abort({ start }) {
    const controller = new AbortController();
    const [fiber] = await start({ timeout: LONG, signal: controller.signal });
    const reason = new Error("no longer wanted");
    controller.abort(reason);
    await assert.rejects(fiber.join(), (error) => error === reason);
  },
  async "the limit of a block"({ service, call }) {
    await assert.rejects(service.execute(withTimeout, 2.5, () => call()).join(), TimeoutError);
  },
  async timeout(t) {
    const { signal } = new AbortController();
    const began = performance.now();
    await timesOut(t, t.service.execute(t.call, { timeout: 2.5, signal }).join());
    assert.ok(performance.now() - began >= 2.5, "the timer fired early");
    assert.deepEqual(getEventListeners(signal, "abort"), []);
  },
};

const CHECKS = {
  async "a pending interruption throws and takes nothing, even if the call could complete"(t) {
    if (!t.fleeting) await t.grant();
    const fiber = t.service.execute(t.call);
    fiber.interrupt();
    await assert.rejects(fiber.join(), isInterruption(fiber));
    if (!t.fleeting) await t.service.execute(t.call);
  },

  async "a wait that was ended did not happen"(t) {
    for (const [name, end] of Object.entries(ENDINGS)) {
      if (!t.noOptions || (name !== "abort" && name !== "timeout")) await end(t);
    }
    const [next] = await t.start({});
    await t.grant();
    await next;
  },

  async "a waiter leaves from the middle of the queue"(t) {
    const [first, middle, last] = await t.start({}, {}, undefined);
    middle.interrupt();
    await middle.wait();
    await t.grant();
    await first;
    if (!t.all) await t.grant();
    await last;
  },

  async "a grant that meets an interruption is kept or passed on"(t) {
    let outcome;
    const fiber = t.service.execute(async () => {
      await t.call({ timeout: LONG });
      outcome = { pending: thisFiber.interruptionRequested };
    });
    await parked(fiber);
    const granting = t.grant();
    fiber.interrupt();
    await Promise.all([granting, fiber.wait()]);
    if (outcome === undefined && t.remote) await t.service.execute(t.call);
    else assert.deepEqual(outcome, { pending: true });
  },

  async "waiters are served in order of arrival"(t) {
    const served = [];
    const fibers = [];
    for (const n of range(4)) {
      fibers.push(t.service.execute(() => t.call().then(() => served.push(n))));
      await parked(fibers[n]);
    }
    for (const [n, fiber] of fibers.entries()) {
      if (n === 0 || !t.all) await t.grant();
      await fiber;
      if (!t.all) assert.equal(served.length, n + 1);
    }
    assert.deepEqual(served, range(4));
  },

  async "nobody barges"(t) {
    const [first] = await t.start({});
    const granting = t.grant();
    await timesOut(t, t.call({ timeout: 0 }));
    await Promise.all([granting, first]);
  },

  async "times are checked, and the earlier one counts"(t) {
    for (const options of [{ timeout: NaN }, { deadline: NaN }, { deadline: new Date(NaN) }]) {
      await assert.rejects(t.call(options), RangeError);
    }
    await assert.rejects(t.call(100), TypeError);
    await assert.rejects(t.call({ signal: AbortSignal.abort("why") }), (why) => why === "why");
    await timesOut(t, t.call({ timeout: -1 }));
    await timesOut(t, t.call({ timeout: 0.2, deadline: new Date(Date.now() + LONG) }));
    const deadline = t.service.now() + 2;
    await timesOut(t, t.call({ timeout: LONG, deadline }));
    assert.ok(t.service.now() >= deadline, "the timer fired early");
    const date = new Date(Date.now() + 3);
    await timesOut(t, t.call({ deadline: date }));
    assert.ok(Date.now() >= date.getTime(), "the timer fired early");
  },

  async "a very long timeout does not fire"(t) {
    const fibers = await t.start({ timeout: 2 ** 31 + 5 }, { timeout: Infinity });
    await delay(5);
    assert.deepEqual(fibers.map((fiber) => fiber.state), ["waiting", "waiting"]);
  },

  async "a loop of calls does not starve the event loop"(t) {
    let hasFired = false;
    const timer = delay(3).then(() => hasFired = true);
    const loop = async () => {
      const end = performance.now() + 10_000;
      while (!hasFired && performance.now() < end) {
        const waiting = t.fleeting ? t.call() : undefined;
        await t.grant();
        await (waiting ?? t.call());
      }
      return hasFired;
    };
    assert.equal(await loop(), true);
    await timer;
  },

  async "one interruption ends all the waits of a fiber"(t) {
    const fiber = t.service.execute(async () => {
      const results = await Promise.allSettled([t.call(), t.call(), t.call()]);
      return [results.map((result) => result.reason?.name), thisFiber.interruptionRequested];
    });
    await parked(fiber);
    fiber.interrupt();
    assert.deepEqual(await fiber, [Array(3).fill("FiberInterruptedError"), false]);
  },

  async "with interruption disabled the wait goes on"(t) {
    const fiber = t.service.execute(async () => {
      using _off = thisFiber.disableInterruption();
      await t.call();
      return thisFiber.interruptionRequested;
    });
    await parked(fiber);
    fiber.cancel();
    await t.grant();
    assert.equal(await fiber, true);
  },

  async "it works outside a fiber"(t) {
    let isDone = false;
    const waiting = t.call().then(() => isDone = true);
    await delay(0);
    assert.equal(isDone, false);
    await t.grant();
    await until(() => isDone);
    await waiting;
  },

  async "dump() names it"(t) {
    const [{ id }] = await t.start({});
    assert.equal(t.service.dump().find((info) => info.id === id).waitingFor, t.shown);
  },
};

/** The traits under which a check has no meaning. */
const SKIPPED_FOR = {
  "waiters are served in order of arrival": ["separate"],
  "nobody barges": ["all", "noOptions"],
  "times are checked, and the earlier one counts": ["noOptions"],
  "a very long timeout does not fire": ["noOptions"],
};

/** Registers one test for each row of the table, with a step for each check that applies. */
export function holdToGuarantees(table, definition = {}) {
  for (const [name, { make, call, grant, ...traits }] of Object.entries(table)) {
    Deno.test({ ...definition, name: `guarantees: ${name}` }, async (test) => {
      for (const [title, check] of Object.entries(CHECKS)) {
        if (SKIPPED_FOR[title]?.some((trait) => traits[trait])) continue;
        await test.step(title, async () => {
          await using cleanUp = new AsyncDisposableStack();
          await using service = testService();
          const it = await make(service);
          if (it[Symbol.asyncDispose] ?? it[Symbol.dispose]) cleanUp.use(it);
          /** Parks a fiber in the call for each of the options, one after the other. */
          const start = async (...each) => {
            const fibers = [];
            for (const options of each) {
              fibers.push(service.execute(() => call(it, options)));
              await parked(fibers.at(-1));
            }
            return fibers;
          };
          await check({
            shown: name,
            ...traits,
            service,
            start,
            call: (options) => call(it, options),
            grant: () => grant(it),
          });
        });
      }
    });
  }
}
