// Whole programs: trees of scopes, groups, time limits and disabled interruption, whose leaves use
// two channels, a mutex and a semaphore, and are cancelled, interrupted or stopped at any step.
//
// A program is written as a careful user would write it, so whatever it loses, Weft has lost. No
// model predicts its outcome. Instead, these must hold however it ran:
//
//   - every value that was pushed is popped once or is still queued, and all permits are back;
//   - a scope that resolves has done all its work, and a shielded one is never cancelled;
//   - each failure surfaces once: it is caught, or it reaches `onError`;
//   - no fiber is left alive.
import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";
import * as weft from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { randomOrder } from "../../service/testing/_orders.ts";
import { seededRandom } from "../../service/testing/_random.ts";

const { FiberInterruptedError, ServiceStoppedError, sleepFor, thisFiber, TimeoutError } = weft;
const PERMITS = 2;

class Failure extends Error {}

/** The errors that one error stands for. */
const leavesOf = (error) =>
  error instanceof AggregateError
    ? error.errors.flatMap(leavesOf)
    : error instanceof SuppressedError
    ? [error.error, error.suppressed].flatMap(leavesOf)
    : [error];

class Run {
  channels = [new weft.BoundedChannel(1), new weft.BoundedChannel(2)];
  mutex = new weft.Mutex();
  semaphore = new weft.Semaphore(PERMITS);
  pushed = [];
  popped = [];
  thrown = [];
  surfaced = [];
  faults = [];
  fibers = [];
  /** The fibers that the program itself has cancelled or interrupted. */
  disturbed = new Set();
  /** The members of a plain group are roots, which `stop()` cancels whoever joins them. */
  hasGroup = false;
  holders = 0;
  nextValue = 0;

  /** `tick` is the unit of sleeps and timeouts, in milliseconds. */
  constructor(tick, tally, algorithm) {
    Object.assign(this, { tick, tally });
    this.service = new weft.Service({ algorithm, onError: (error) => this.caught(error) });
  }

  count(what) {
    this.tally[what] = (this.tally[what] ?? 0) + 1;
  }

  caught(error) {
    for (const leaf of leavesOf(error)) {
      const isExpected = [FiberInterruptedError, TimeoutError, ServiceStoppedError]
        .some((type) => leaf instanceof type) && !/^Service.stop/.test(leaf.message);
      if (leaf instanceof Failure) this.surfaced.push(leaf);
      else if (!isExpected) this.faults.push(leaf);
    }
  }

  /** Every wait has a timeout, so that no program deadlocks. */
  limit({ ticks }) {
    return { timeout: (1 + ticks) * this.tick };
  }

  async block(steps) {
    for (const step of steps) await STEPS[step.kind](this, step);
  }

  /** A fiber's body. `work.isDone` says afterwards whether it ran to its end. */
  job(steps, work = {}) {
    return async () => {
      this.fibers.push(work.fiber = thisFiber.current);
      await this.block(steps).catch((error) => {
        work.hasFailed = leavesOf(error).some((leaf) => leaf instanceof Failure);
        throw error;
      });
      work.isDone = true;
    };
  }

  /** Makes a call through layers that must hand its result on, once it has been granted. */
  through(step, call) {
    const layers = {
      scope: (inner) => () => weft.scope(inner, this.limit(step)),
      limit: (inner) => () => weft.withTimeout(this.limit(step), inner),
    };
    return step.layers.reduce((inner, layer) => layers[layer](inner), call)();
  }
}

const STEPS = {
  yield: () => thisFiber.yield(),
  sleep: (run, { ticks }) => sleepFor(ticks * run.tick),

  async push(run, step) {
    const value = run.nextValue++;
    const push = () => run.channels[step.n % 2].push(value, run.limit(step));
    if (await run.through(step, push) === "success") run.pushed.push(value);
  },

  async pop(run, step) {
    const result = await run.through(step, () => run.channels[step.n % 2].pop(run.limit(step)));
    if (result.status === "success") run.popped.push(result.value);
  },

  async select(run, step) {
    const [from, to] = step.n % 2 ? run.channels : run.channels.toReversed();
    const value = run.nextValue++;
    const cases = { pop: weft.popFrom(from), push: weft.pushTo(to, value) };
    const result = await run.through(step, () => weft.select(cases, run.limit(step)));
    if (result.key === "pop") run.popped.push(result.value);
    if (result.key === "push") run.pushed.push(value);
  },

  /** Gives a value and disturbs a fiber in one step, which is how a grant meets a cancellation. */
  offer(run, step) {
    const value = run.nextValue++;
    if (run.channels[step.n % 2].tryPush(value) === "success") run.pushed.push(value);
    STEPS.disturb(run, step);
  },

  async permit(run, step) {
    using _permit = await run.through(step, () => run.semaphore.guard(run.limit(step)));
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
      const isCut = run.disturbed.size === 0 && !run.hasGroup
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

  async group(run, step) {
    run.hasGroup = true;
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

async function execute({ roots, disturbances }, tick, tally, algorithm?) {
  const run = new Run(tick, tally, algorithm);
  const { service, channels } = run;
  for (const steps of roots) service.execute(run.job(steps));
  // From outside the service, where no cancellation reaches.
  await thisFiber.yield();
  for (const step of disturbances) {
    await (step.ticks === 0 ? thisFiber.yield() : sleepFor(step.ticks * tick / 2));
    if (run.fibers.length > 0) STEPS[step.n % 5 < 2 ? "offer" : "disturb"](run, step);
  }
  await service.run();
  if (service.isStopped) run.count("programs that were stopped");

  if (run.faults.length > 0) throw run.faults[0];
  assert.deepEqual(service.dump(), [], "fibers are left alive");
  for (const channel of channels) {
    while (!channel.isEmpty) run.popped.push(channel.tryPop().value);
  }
  const sorted = (values) => values.toSorted((a, b) => a - b);
  assert.deepEqual(sorted(run.popped), sorted(run.pushed), "a value was lost or made up");
  assert.equal(run.semaphore.available, PERMITS, "a permit was lost or made up");
  assert.equal(run.mutex.isLocked, false, "the mutex stayed locked");
  const messages = (errors) => errors.map(({ message }) => message).sort();
  assert.deepEqual(messages(run.surfaced), messages(run.thrown), "a failure did not surface once");
  if (run.thrown.length > 0) run.count("programs with failures");
}

/** Runs a program in the simulation under a seed, or with no seed on the real scheduler. */
export function runWholeProgram(program, seed, tally = {}) {
  if (seed === null) return execute(program, 0.05, tally);
  // The program has a service of its own, to stop and to take the reports of, in a seeded order
  // too.
  return simulate(() => execute(program, 2, tally, randomOrder(seededRandom(seed))), { seed });
}

const upTo = (max) => fc.noBias(fc.nat(max));
const oneOf = (...values) => fc.noBias(fc.constantFrom(...values));
const PLAIN = { noNullPrototype: true };
const LEAVES = ["yield", "sleep", "sleep", "push", "push", "pop", "pop", "select", "offer"];
const BLOCKS = ["scope", "scope", "scope", "group", "shield", "shield", "limit", "catch", "catch"];

function steps(depth) {
  const common = {
    n: upTo(5039),
    ticks: upTo(3),
    layers: fc.array(oneOf("scope", "limit"), { maxLength: 2 }),
  };
  const leaf = fc.record(
    { kind: oneOf(...LEAVES, ...LEAVES, "fail", "disturb"), ...common },
    PLAIN,
  );
  if (depth === 0) return fc.array(leaf, { maxLength: 2 });
  const inner = steps(depth - 1);
  const block = fc.record({
    kind: oneOf(...BLOCKS, "permit", "lock"),
    ...common,
    body: inner,
    members: fc.array(inner, { maxLength: 2 }),
  }, PLAIN);
  return fc.array(fc.oneof(leaf, block), { minLength: 1, maxLength: 2 });
}

const program = fc.record({
  roots: fc.array(steps(3), { minLength: 1, maxLength: 3 }),
  disturbances: fc.array(fc.record({ n: upTo(5039), ticks: upTo(2) }, PLAIN), { maxLength: 5 }),
}, PLAIN);

/**
 * Runs random programs, each under `schedules` seeds, or once on the real scheduler if that is 0.
 * Resolves to a tally of what they reached. A failure's message has the command that replays it.
 */
export async function checkPrograms({ programs, schedules, seed }) {
  const tally = {};
  let replay;
  const property = fc.asyncProperty(program, fc.noShrink(fc.nat()), async (program, first) => {
    const seeds = schedules === 0 ? [null] : Array.from({ length: schedules }, (_, n) => first + n);
    for (const seed of seeds) {
      await runWholeProgram(program, seed, tally).catch((cause) => {
        replay = { json: JSON.stringify({ name: "programs", seed, program }), cause };
        throw cause;
      });
    }
  });
  await fc.assert(property, { numRuns: programs, seed }).catch((error) => {
    if (replay === undefined) throw error;
    const message =
      `A program broke a guarantee. Replay it with:\n  deno task soak --replay '${replay.json}'`;
    throw new Error(message, { cause: replay.cause });
  });
  return tally;
}
