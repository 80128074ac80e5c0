// Whole programs: trees of scopes, groups, concurrent maps, time limits and disabled interruption,
// whose leaves use channels, locks and the other primitives, and are cancelled, interrupted or
// stopped at any step. The steps are in program_steps.ts.
//
// A program is written as a careful user would write it, so whatever it loses, Weft has lost. No
// model predicts its outcome. Instead, these must hold however it ran:
//
//   - every value that was pushed is popped once or is still queued, and all permits are back;
//   - a scope that resolves has done all its work, and a shielded one is never cancelled;
//   - a mapConcurrent keeps its limit and order, calls its function for each value that it took,
//     and has cleaned up and closed its source when its loop is left;
//   - each failure surfaces once: it is caught, or it reaches `onError`;
//   - no fiber is left alive.
import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";
import { sleepFor, thisFiber } from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { randomOrder } from "../../service/testing/_orders.ts";
import { seededRandom } from "../../service/testing/_random.ts";
import { PERMITS, Run } from "./program_run.ts";
import { STEPS } from "./program_steps.ts";

async function execute({ roots, disturbances }, tick, tally, algorithm?) {
  const run = new Run(STEPS, tick, tally, algorithm);
  const { service, channels } = run;
  for (const steps of roots) service.execute(run.job(steps));
  // From outside the service, where no cancellation reaches.
  await thisFiber.yield();
  for (const step of disturbances) {
    await (step.ticks === 0 ? thisFiber.yield() : sleepFor(step.ticks * tick / 2));
    if (run.fibers.length > 0) {
      STEPS[step.n % 5 < 2 ? "offer" : step.n % 7 ? "disturb" : "publish"](run, step);
    }
  }
  await service.run();
  if (service.isStopped) run.count("programs that were stopped");

  if (run.faults.length > 0) throw run.faults[0];
  assert.deepEqual(service.dump(), [], "fibers are left alive");
  for (const channel of channels) {
    while (channel.size > 0) run.popped.push(channel.tryPop().value);
  }
  const sorted = (values) => values.toSorted((a, b) => a - b);
  assert.deepEqual(sorted(run.popped), sorted(run.pushed), "a value was lost or made up");
  assert.equal(run.semaphore.available, PERMITS, "a permit was lost or made up");
  assert.equal(run.semaphore.waiting, 0, "a wait for permits was left behind");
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
const RARER_LEAVES = ["popMany", "interval", "future", "once", "watch", "publish"];
const BLOCKS = ["scope", "scope", "scope", "group", "shield", "shield", "limit", "catch", "catch"];

function steps(depth) {
  const common = {
    n: upTo(5039),
    ticks: upTo(3),
    layers: fc.array(oneOf("scope", "limit"), { maxLength: 2 }),
  };
  const leaf = fc.record(
    { kind: oneOf(...LEAVES, ...LEAVES, ...RARER_LEAVES, "fail", "fail", "disturb"), ...common },
    PLAIN,
  );
  if (depth === 0) return fc.array(leaf, { maxLength: 2 });
  const inner = steps(depth - 1);
  const block = fc.record({
    kind: oneOf(...BLOCKS, "map", "map", "permit", "lock"),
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
