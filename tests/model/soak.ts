// Checks every primitive against its model under a million schedules, from a new seed each time.
//
//   deno task soak [--schedules N] [--seed N] [--only Mutex]
//   deno task soak --replay '<what a failure printed>'
import { parseArgs } from "node:util";
import { checkModel, runProgram } from "./harness.ts";
import { MODELS } from "./models.ts";

const SCHEDULES_PER_PROGRAM = 4;

const text = { type: "string" } as const;
const { values: flags } = parseArgs({
  args: Deno.args,
  options: { schedules: text, seed: text, only: text, replay: text },
});

function integer(flag, fallback) {
  const value = Number(flags[flag] ?? fallback);
  if (Number.isSafeInteger(value) && value > 0) return value;
  throw new RangeError(
    `Cannot soak: --${flag} must be a positive integer, received ${flags[flag]}`,
  );
}

function modelOf(name) {
  if (Object.hasOwn(MODELS, name)) return MODELS[name];
  throw new RangeError(`Cannot soak: "${name}" is none of ${Object.keys(MODELS).join(", ")}`);
}

if (flags.replay !== undefined) {
  const { name, program, seed } = JSON.parse(flags.replay);
  await runProgram(modelOf(name), program, seed);
  console.log(`${name} agrees with its model on this program`);
} else {
  const seed = integer("seed", 1 + Math.floor(Math.random() * 2 ** 30));
  const names = flags.only === undefined ? Object.keys(MODELS) : [flags.only];
  const programs = Math.ceil(integer("schedules", 1e6) / names.length / SCHEDULES_PER_PROGRAM);
  const each = programs * SCHEDULES_PER_PROGRAM;
  console.log(`Seed ${seed}: ${each} schedules for each model. How the parked calls ended:`);
  for (const name of names) {
    const options = { programs, schedules: SCHEDULES_PER_PROGRAM, seed };
    const tally = await checkModel(name, modelOf(name), options);
    const ends = Object.keys(tally).sort().map((end) => `${tally[end]} ${end}`);
    console.log(`  ${name.padEnd(18)} ${ends.join(", ")}`);
  }
  console.log(
    `${each * names.length} schedules passed in ${Math.round(performance.now() / 1000)} s`,
  );
}
