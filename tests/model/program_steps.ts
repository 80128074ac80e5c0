// The steps that a whole program is made of. Each takes the `Run` and what was drawn for the step.
// A step's own failed assertion is an error that no program expects, so it fails the run.
import assert from "node:assert/strict";
import * as weft from "@weft/weft";
import { Failure, PERMITS } from "./program_run.ts";

const { FiberInterruptedError, sleepFor, thisFiber } = weft;

export const STEPS = {
  yield: () => thisFiber.yield(),
  sleep: (run, { ticks }) => sleepFor(ticks * run.tick),

  async push(run, step) {
    const value = run.nextValue++;
    const push = () => run.channels[step.n % 3].push(value, run.limit(step));
    if (await run.through(step, push) === "success") run.pushed.push(value);
  },

  async pop(run, step) {
    const result = await run.through(step, () => run.channels[step.n % 3].pop(run.limit(step)));
    if (result.status === "success") run.popped.push(result.value);
  },

  async popMany(run, step) {
    const [max, options] = [1 + step.n % 3, { ...run.limit(step), linger: step.n % 5 * run.tick }];
    const result = await run.through(step, () => run.channels[step.n % 2].popMany(max, options));
    if (result.status !== "success") return;
    run.popped.push(...result.value);
    assert.ok(result.value.length >= 1 && result.value.length <= max, "a batch has the wrong size");
    run.count("batches");
  },

  /** Each wait may be ended, and the ticks that come are still due and on the grid. */
  async interval(run, step) {
    const ms = (1 + step.n % 3) * run.tick;
    const ticks = weft.interval(ms);
    const next = async () => (await run.through(step, () => ticks.next())).value;
    const [first, second] = [await next(), await next()];
    const periods = (second - first) / ms;
    assert.ok(periods > 0.9 && Math.abs(periods - Math.round(periods)) < 0.1, "a tick drifted");
    assert.ok(second <= run.service.now(), "a tick came early");
  },

  async future(run, step) {
    const { future } = run;
    const value = await run.through(step, () => future.wait(run.limit(step)));
    assert.ok(value.future === future, "a Future gave another value than its first");
  },

  async once(run, step) {
    run.hasRoots = true;
    if (step.n % 4 === 0) run.once.reset();
    const value = await run.through(step, () => run.once.get(run.limit(step)));
    assert.ok(run.made.includes(value), "a Once gave what was not made");
  },

  async watch(run, step) {
    using values = run.watch.subscribe();
    let seen = values.tryPop().value;
    try {
      const result = await run.through(step, () => values.pop(run.limit(step)));
      if (result.status !== "success") return;
      assert.ok(result.value > seen, "a Watch gave an old value");
      seen = result.value;
    } finally {
      assert.equal(values.tryPop().value ?? seen, run.watch.value, "a Watch lost its last value");
    }
  },

  /** Wakes those who wait for the watch or the future, and disturbs a fiber in the same step. */
  publish(run, step) {
    const { future, watch } = run;
    watch.set(watch.value + 1);
    assert.deepEqual([future.resolve({ future }), future.resolve({})], [true, false]);
    run.future = new weft.Future();
    if (step.n % 2) STEPS.disturb(run, step);
  },

  async select(run, step) {
    const [from, to] = [step.n, step.n + 1 + step.n % 2].map((n) => run.channels[n % 3]);
    const value = run.nextValue++;
    const cases = { pop: weft.popFrom(from), push: weft.pushTo(to, value) };
    const result = await run.through(step, () => weft.select(cases, run.limit(step)));
    if (result.key === "pop") run.popped.push(result.value);
    if (result.key === "push") run.pushed.push(value);
  },

  /** Gives a value and disturbs a fiber in one step, which is how a grant meets a cancellation. */
  offer(run, step) {
    const value = run.nextValue++;
    if (run.channels[step.n % 3].tryPush(value) === "success") run.pushed.push(value);
    STEPS.disturb(run, step);
  },

  async permit(run, step) {
    const options = { ...run.limit(step), count: 1 + step.n % PERMITS };
    using _permits = await run.through(step, () => run.semaphore.guard(options));
    await run.block(step.body);
  },

  async lock(run, step) {
    // A scope's body is another fiber, which would own the lock.
    const layers = step.layers.filter((layer) => layer !== "scope");
    using _lock = await run.through({ ...step, layers }, () => run.mutex.guard(run.limit(step)));
    try {
      assert.equal(++run.holders, 1, "two fibers hold the mutex");
      await run.block(step.body);
    } finally {
      run.holders--;
    }
  },

  fail(run) {
    run.thrown.push(new Failure(`failure ${run.thrown.length}`));
    throw run.thrown.at(-1);
  },

  catch: (run, { body }) => run.block(body).catch((error) => run.caught(error)),

  async shield(run, { body }) {
    using _off = thisFiber.disableInterruption();
    await run.block(body);
  },

  async limit(run, step) {
    await run.through({ ...step, layers: ["limit"] }, () => run.block(step.body));
  },

  async scope(run, step) {
    const [body, members] = [{}, step.members.map(() => ({}))];
    const isShielded = !thisFiber.interruptionEnabled;
    const options = { ...step.n % 3 ? {} : run.limit(step), limit: 1 + step.n % 4 };
    const all = [body, ...members];
    const wasDisturbed = () => all.some(({ fiber }) => run.disturbed.has(fiber));
    try {
      await weft.scope((group) => {
        for (const [index, steps] of step.members.entries()) {
          members[index].fiber = group.execute(run.job(steps, members[index]));
        }
        return run.job(step.body, body)();
      }, options);
    } catch (error) {
      run.count("scopes that threw");
      // Only a fiber that the program has disturbed may end on an interruption inside it.
      const isCut = run.disturbed.size === 0 && !run.hasRoots
        ? error instanceof FiberInterruptedError
        : error.fiberId === thisFiber.id;
      if (isShielded && isCut) run.faults.push(new Error("a shielded scope was interrupted"));
      throw error;
    } finally {
      if (all.some(({ fiber }) => fiber?.isAlive)) {
        run.faults.push(new Error("a scope ended early"));
      }
    }
    if (thisFiber.interruptionRequested) run.count("scopes that resolved though interrupted");
    if (!all.every(({ isDone }) => isDone) && !wasDisturbed()) {
      run.faults.push(new Error("a scope resolved although its work was cancelled"));
    }
  },

  /** The members are the calls, and the body is that of the loop. */
  async map(run, { n, ticks, members, body }) {
    const [limit, ordered, breaks, returnsFiber] = [1 + n % 3, n % 2 === 0, n % 5 === 0, n % 7 < 2];
    const isShielded = !thisFiber.interruptionEnabled;
    const [works, yielded] = [[], []];
    let [taken, isOpen] = [0, false];
    function* numbers() {
      isOpen = true;
      try {
        while (taken < 3) {
          yield (assert.ok(taken - yielded.length < limit, "over the limit"), taken++);
        }
      } finally {
        isOpen = false;
      }
    }
    /** A value goes from a channel to a call, which is the only one to record it. */
    async function* popping() {
      for (const _ of numbers()) {
        yield await run.channels[n % 3].pop(run.limit({ ticks })).catch((error) => {
          taken--;
          throw error;
        });
      }
    }
    const call = (value, index) => {
      if (value.status === "success") run.popped.push(value.value);
      const work = works[index] = {};
      const job = run.job(members[index] ?? [], work);
      const indexed = () => job().then(() => index);
      return returnsFiber ? work.fiber = run.service.execute(indexed) : indexed();
    };
    try {
      const source = (n >> 3) % 2 ? numbers() : popping();
      for await (const index of weft.mapConcurrent(source, call, { limit, ordered })) {
        assert.ok(works[index].isDone, "a call that was cut short gave a result");
        assert.ok(ordered ? index === yielded.length : !yielded.includes(index), "out of order");
        yielded.push(index);
        await run.block(body);
        if (breaks) return run.count("maps that were left early");
      }
      assert.equal(yielded.length, 3, "a map ended before its source");
      run.count("maps that finished");
    } catch (error) {
      run.count("maps that threw");
      const isCut = error instanceof FiberInterruptedError &&
        (run.disturbed.size === 0 && !run.hasRoots || error.fiberId === thisFiber.id);
      if (isShielded && isCut) run.faults.push(new Error("a shielded map was interrupted"));
      throw error;
    } finally {
      if (isOpen || works.length !== taken || works.some(({ fiber }) => fiber?.isAlive)) {
        run.faults.push(new Error("a map ended early, or dropped a value that it had taken"));
      }
    }
  },

  async group(run, step) {
    run.hasRoots = true;
    const group = new weft.FiberGroup({ limit: 1 + step.n % 3 });
    const members = step.members.map(() => ({}));
    for (const [index, steps] of step.members.entries()) {
      members[index].fiber = group.execute(run.job(steps, members[index]));
    }
    await run.block(step.body);
    await group.joinAll(run.limit(step));
    if (members.some(({ hasFailed }) => hasFailed)) {
      run.faults.push(new Error("joinAll hid a failure"));
    }
  },

  disturb(run, { n }) {
    if (n % 16 === 0) return run.service.stop({ timeout: 20_000 });
    const fiber = run.fibers[(n >> 2) % run.fibers.length];
    run.disturbed.add(fiber);
    fiber[n % 3 ? "cancel" : "interrupt"]();
  },
};
