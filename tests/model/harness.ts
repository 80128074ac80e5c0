// Runs a random program (a few fibers, each with a list of steps) on a primitive and on its model.
//
// A model is a function `(size, referee)` that makes the primitive and returns:
//   steps    its operations by name. Each takes a `Step`, acts on the primitive, tells the model
//   serve    grants the waiting calls that can go on; it gets them in order of arrival
//   compare  asserts that what the primitive shows is what the model holds
//   leave    releases what a fiber holds when it ends
//   finish   asserts, once all have ended, that nothing was lost or leaked
//   isUnpaired        true if a fiber may not have two calls open at once
//   needsOwnInstants  true if no timeout may fall on the same instant as anything else
import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";
import { sleepFor, thisFiber } from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { outcomeOf, Referee } from "./referee.ts";

/** The unit of pauses and timeouts. It leaves room for instants in between. */
export const TICK = 1024;
/** Longer than any program can run without getting stuck. */
const QUIET = 1000 * TICK;

/** One operation of one fiber. `n` is a random number for the model to use as it likes. */
class Step {
  constructor(run, actor, plan, isPaired) {
    Object.assign(this, { run, actor, plan, isPaired, n: plan.n, referee: run.referee });
  }

  /** The options for the real call, and the same limits as the referee takes them. */
  limits() {
    const { run, plan } = this;
    const now = run.service.now();
    const signal = plan.signal === null ? undefined : run.controllers[plan.signal].signal;
    const isShielded = this.isShielded;
    // Nothing else would end a shielded wait that is stuck.
    const ticks = plan.timeout ?? (isShielded ? 3 : undefined);
    const timeout = ticks && ticks * TICK;
    // Whether a timer has fired shows in the fiber's state only if that is its one wait. Any
    // other gets an instant of its own.
    const isTied = !this.isPaired && !run.model.needsOwnInstants;
    if (timeout === undefined || timeout === 0 || isTied) {
      const deadline = now + (timeout ?? Infinity);
      return { options: { timeout, signal }, limits: { deadline, signal, isShielded, isTied } };
    }
    const deadline = now - (now - run.start) % TICK + timeout + ++run.instants;
    return { options: { deadline, signal }, limits: { deadline, signal, isShielded, isTied } };
  }

  /** Makes a waiting call. `want` is what `serve` sees; `onTimeout` is the outcome of a timeout. */
  async wait(want, realCall, onTimeout?) {
    const { actor, referee } = this;
    const { options, limits } = this.limits();
    const real = outcomeOf(realCall(options), actor);
    const refused = referee.refusal(actor, limits);
    const call = refused
      ? { outcome: refused }
      : referee.open(actor, want, { ...limits, onTimeout });
    const outcome = await real;
    this.resumed();
    assert.deepEqual(outcome, want?.amend?.(call.outcome) ?? call.outcome ?? "still waiting");
  }

  /** Checks the result of a `try*` call: to the model, a wait that has expired already. */
  try(want, result, miss = false) {
    const limits = { deadline: -Infinity, onTimeout: { value: miss } };
    assert.deepEqual(result, this.referee.open(this.actor, want, limits).outcome.value ?? true);
  }

  resumed() {
    this.actor.isDelivering = false;
    this.referee.catchUp();
  }
}

/** What any fiber may do to the others, whatever the primitive. */
const DISTURBANCES = [
  (step) => step.referee.interrupt(step.run.actors[step.n % step.run.actors.length], "interrupt"),
  (step) => {
    const actor = step.run.actors[(step.n >> 2) % step.run.actors.length];
    step.referee.interrupt(actor, step.n % 4 === 0 ? "cancel" : "interrupt");
  },
  ({ run, referee, n }) => {
    const index = n % 5 === 0 ? 1 : 0;
    referee.abort(run.controllers[index]);
    if (n % 8 > 0) run.controllers[index] = new AbortController();
  },
];

async function act(run, actor, plans) {
  const { referee, steps } = run;
  const perform = (plan, isPaired) => {
    const step = new Step(run, actor, plan, isPaired);
    step.isShielded = !thisFiber.interruptionEnabled;
    const operation = plan.disturbs ? DISTURBANCES[plan.op % 3] : steps[plan.op % steps.length];
    const result = operation(step);
    referee.serve();
    return result;
  };
  for (let index = 0; index < plans.length; index++) {
    const plan = plans[index];
    if (plan.pause !== null) {
      using _off = thisFiber.disableInterruption();
      await sleepFor(plan.pause * TICK);
    }
    referee.catchUp();
    using _off = plan.mode === "shielded" ? thisFiber.disableInterruption() : undefined;
    const next = plans[index + 1];
    const isPaired = plan.mode === "paired" && next?.disturbs === false && !run.model.isUnpaired;
    if (isPaired) await Promise.all([perform(plan, true), perform(plans[++index], true)]);
    else await perform(plan, false);
  }
  referee.catchUp();
  run.model.leave?.(actor);
  referee.serve();
}

/** Runs the program once, in the order that `seed` gives. */
export function runProgram(createModel, { size, fibers }, seed, tally = {}) {
  return simulate(async (service) => {
    const referee = new Referee(service, tally);
    const model = referee.model = createModel(size, referee);
    const controllers = [new AbortController(), new AbortController()];
    const steps = Object.values(model.steps);
    const run = { service, referee, model, steps, controllers, start: service.now(), instants: 0 };
    const failures = [];
    run.actors = fibers.map((plans, index) => {
      const actor = { isInterrupted: false, isDelivering: false, isCancelled: false };
      const body = () => act(run, actor, plans).catch((error) => void failures.push(error));
      actor.fiber = service.execute({ name: `fiber ${index}` }, body);
      return actor;
    });

    // Each time that all are stuck, one is interrupted, so that every program runs to its end.
    while (true) {
      await sleepFor(QUIET);
      if (failures.length > 0) throw failures[0];
      referee.catchUp();
      const stuck = run.actors.filter((actor) => actor.fiber.isAlive);
      if (stuck.length === 0) break;
      for (const actor of stuck) {
        if (referee.waiting.some((call) => call.actor === actor)) continue;
        assert.fail(`${actor.fiber.name} still waits, but was served in the model`);
      }
      const call = referee.waiting.find((call) => !call.isShielded);
      assert.ok(call, "only waits that cannot be interrupted are left");
      referee.interrupt(call.actor, "interrupt");
    }
    await model.finish?.();
  }, { seed });
}

const oneOf = (...values) => fc.noBias(fc.constantFrom(...values));
const upTo = (max) => fc.noBias(fc.nat(max));
const PLAIN = { noNullPrototype: true };

const plan = fc.record({
  disturbs: oneOf(false, false, false, false, true),
  op: upTo(5039),
  n: upTo(5039),
  timeout: oneOf(null, null, null, null, 0, 1, 1, 2),
  signal: oneOf(null, null, 0, 0, 0, 1),
  pause: oneOf(null, null, null, 0, 0, 1),
  mode: oneOf("plain", "plain", "plain", "plain", "plain", "paired", "paired", "shielded"),
}, PLAIN);

const program = fc.record({
  size: upTo(5039),
  fibers: fc.array(fc.array(plan, { minLength: 1, maxLength: 8 }), { minLength: 2, maxLength: 5 }),
}, PLAIN);

/**
 * Runs random programs, each under `schedules` seeds. Resolves to the tally of how waits ended.
 * A failure is shrunk, and its message has the command that replays it.
 */
export async function checkModel(name, createModel, { programs, schedules, seed }) {
  const tally = {};
  let replay;
  const property = fc.property(program, fc.noShrink(fc.nat()), async (program, first) => {
    for (let seed = first; seed < first + schedules; seed++) {
      await runProgram(createModel, program, seed, tally).catch((cause) => {
        // The last to fail is the one that has shrunk furthest.
        replay = { json: JSON.stringify({ name, seed, program }), cause };
        throw cause;
      });
    }
  });
  await fc.assert(property, { numRuns: programs, seed }).catch((error) => {
    if (replay === undefined) throw error;
    throw new Error(
      `${name} differs from its model. Replay it with:\n  deno task soak --replay '${replay.json}'`,
      { cause: replay.cause },
    );
  });
  return tally;
}
