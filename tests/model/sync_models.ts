// Models of the events, Semaphore, Barrier and RwLock. harness.ts says what a model is.
import assert from "node:assert/strict";
import {
  AutoResetEvent,
  Barrier,
  CountDownEvent,
  ManualResetEvent,
  RwLock,
  Semaphore,
} from "@weft/weft";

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
