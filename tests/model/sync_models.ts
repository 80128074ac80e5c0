// Models of the events, Semaphore, Barrier, RwLock, Future and Once. harness.ts says what a model is.
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import {
  AutoResetEvent,
  Barrier,
  CountDownEvent,
  Future,
  ManualResetEvent,
  Once,
  RwLock,
  Semaphore,
  sleepFor,
  thisFiber,
} from "@weft/weft";
import { TICK } from "./harness.ts";

const eventSteps = (real) => ({
  wait: (step) => step.wait({}, (options) => real.wait(options)),
  tryWait: (step) => step.try({}, real.tryWait()),
});

export function autoResetEvent(size) {
  let isSet = size % 2 === 1;
  const real = new AutoResetEvent(isSet);
  return {
    steps: { ...eventSteps(real), set: () => (real.set(), isSet = true) },
    serve([first]) {
      if (!isSet || first === undefined) return;
      isSet = false;
      first.grant();
    },
    compare: () => assert.equal(real.isSet, isSet),
  };
}

export function manualResetEvent(size) {
  let isSet = size % 4 === 1;
  const real = new ManualResetEvent(isSet);
  return {
    steps: {
      ...eventSteps(real),
      set: () => (real.set(), isSet = true),
      reset: () => (real.reset(), isSet = false),
    },
    serve: (waiting) => isSet && waiting.forEach((call) => call.grant()),
    compare: () => assert.equal(real.isSet, isSet),
  };
}

export function countDownEvent(size) {
  let count = size % 5;
  const real = new CountDownEvent(count);
  return {
    steps: { ...eventSteps(real), set: () => (real.set(), count = Math.max(0, count - 1)) },
    serve: (waiting) => count === 0 && waiting.forEach((call) => call.grant()),
    compare: () => assert.deepEqual([real.current, real.isSet], [count, count === 0]),
  };
}

export function semaphore(size) {
  let available = size % 3;
  const real = new Semaphore(available);
  const guards = [];
  const dispose = (guard) => {
    guard[Symbol.dispose]();
    guard[Symbol.dispose]();
    available++;
  };
  return {
    steps: {
      acquire: (step) => step.wait({}, (options) => real.acquire(options)),
      guard: (step) =>
        step.wait({}, async (options) => void guards.push(await real.guard(options))),
      tryAcquire: (step) => step.try({}, real.tryAcquire()),
      release: () => (real.release(), available++),
      dispose: () => guards.length > 0 && dispose(guards.pop()),
    },
    serve(waiting) {
      for (const call of waiting.slice(0, available)) available--, call.grant();
    },
    compare: () => assert.equal(real.available, available),
  };
}

export function weightedSemaphore(size, referee) {
  // One that begins with no permits has no limit on a count.
  const largest = size % 5 || 3;
  let available = size % 5;
  const real = new Semaphore(available);
  const held = [];
  const guard = (step) => {
    const count = step.n % (largest + 1);
    return step.wait({ count }, async (options) => {
      held.push({ guard: await real.guard({ ...options, count }), count });
    });
  };
  const dispose = ({ n }) => {
    for (const { guard, count } of held.splice(n % held.length, 1)) {
      guard[Symbol.dispose]();
      available += count;
    }
  };
  return {
    steps: {
      guard,
      guardAgain: guard,
      tryGuard(step) {
        const count = step.n % (largest + 2);
        const guard = real.tryGuard(count);
        if (guard !== undefined) held.push({ guard, count });
        step.try({ count }, guard !== undefined);
      },
      acquire: (step) => step.wait({ count: 1 }, (options) => real.acquire(options)),
      release: () => (real.release(), available++),
      dispose,
      disposeAgain: dispose,
    },
    serve(waiting) {
      let isBlocked = false;
      for (const call of waiting) {
        const { count } = call.want;
        isBlocked ||= count > available;
        if (isBlocked && count > 0) continue;
        available -= count;
        call.grant();
      }
    },
    compare: () =>
      assert.deepEqual([real.available, real.waiting], [available, referee.waiting.length]),
  };
}

/** An error of the model's own making, as the result of the call that threw it. */
function asResult(error) {
  if (error?.isPlanned) return error;
  throw error;
}

export function future() {
  const real = new Future();
  let outcome;
  const wait = (step) => step.wait({}, (options) => real.wait(options).catch(asResult));
  const settle = ({ n }) => {
    const result = { n, isPlanned: n % 2 === 0 };
    assert.equal(real[result.isPlanned ? "reject" : "resolve"](result), outcome === undefined);
    outcome ??= result;
  };
  return {
    steps: { wait, waitAgain: wait, settle },
    serve: (waiting) => outcome && waiting.forEach((call) => call.grant(outcome)),
    compare: () => assert.equal(real.isSettled, outcome !== undefined),
  };
}

/** `make` finds the call that it was started for in its context, and tells the model its result. */
export function once(_size, referee) {
  const storage = new AsyncLocalStorage();
  let [current, count] = [{}, 0];
  const real = new Once(async () => {
    const { attempt, n } = storage.getStore();
    assert.ok(!attempt.isRunning && !attempt.result, "make ran twice");
    attempt.isRunning = true;
    await sleepFor(n % 3 * TICK).finally(() => attempt.isRunning = false);
    thisFiber.interruptionPoint();
    referee.catchUp();
    const isWanted = referee.waiting.some((call) => call.want.attempt === attempt);
    assert.ok(isWanted, "make outlived its callers");
    const result = attempt.result = { run: ++count, isPlanned: n % 4 === 0 };
    referee.serve();
    if (!result.isPlanned) return result;
    if (attempt === current) current = {};
    throw result;
  });
  const get = (step) => {
    const want = { attempt: current, n: step.n, since: referee.service.now() };
    return step.wait(want, (options) => storage.run(want, () => real.get(options).catch(asResult)));
  };
  return {
    steps: { get, getAgain: get, reset: () => (real.reset(), current = {}) },
    serve(waiting) {
      for (const call of waiting) {
        if (call.want.attempt.result) call.grant(call.want.attempt.result);
      }
    },
    compare() {
      for (const { want } of referee.waiting) {
        assert.ok(referee.service.now() - want.since <= 2 * TICK, "make was not started");
      }
    },
  };
}

export function barrier(size) {
  const count = 1 + size % 4;
  const real = new Barrier(count);
  return {
    steps: { wait: (step) => step.wait({}, (options) => real.wait(options)) },
    serve(waiting) {
      if (waiting.length < count) return;
      waiting.forEach((call, index) => call.grant(index === count - 1));
    },
  };
}

export function rwLock(_size, referee) {
  const real = new RwLock();
  const holders = new Set();
  const acquire = (access) => (step) => {
    const want = { access, actor: step.actor };
    return step.wait(want, async (options) => void (want.guard = await real[access](options)));
  };
  const attempt = (access, method) => (step) => {
    const guard = real[method]();
    step.try({ access, actor: step.actor, guard }, guard !== undefined);
  };
  const leave = (actor) => {
    for (const holder of holders) {
      if (holder.actor !== actor || holder.guard === undefined) continue;
      holder.guard[Symbol.dispose]();
      holders.delete(holder);
      referee.serve();
    }
  };
  return {
    steps: {
      read: acquire("read"),
      write: acquire("write"),
      tryRead: attempt("read", "tryRead"),
      tryWrite: attempt("write", "tryWrite"),
      release: (step) => leave(step.actor),
    },
    serve(waiting) {
      for (const call of waiting) {
        const { access } = call.want;
        if ([...holders].some((holder) => holder.access === "write" || access === "write")) return;
        holders.add(call.want);
        call.grant();
      }
    },
    leave,
    finish: () => assert.ok(real.tryWrite(), "a guard leaked"),
  };
}
