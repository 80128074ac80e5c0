// Checks every primitive against its model under a million schedules, runs whole programs under a
// million more, and then puts the HTTP server under ten minutes of mixed load, which needs Linux.
// It starts from a new seed each time.
//
//   deno task soak [--schedules N] [--seconds N] [--seed N] [--only Mutex|programs|http]
//   deno task soak --replay '<what a failure printed>'
import { parseArgs } from "node:util";
import { soakHttp } from "../soak/http_soak.ts";
import { checkModel, runProgram } from "./harness.ts";
import { MODELS } from "./models.ts";
import { checkPrograms, runWholeProgram } from "./programs.ts";

const SCHEDULES_PER_PROGRAM = 4;

/** One run of a whole program in this many is on the real scheduler, where time is not skipped. */
const REAL_SHARE = 20;

const text = { type: "string" } as const;
const { values: flags } = parseArgs({
  args: Deno.args,
  options: { schedules: text, seconds: text, seed: text, only: text, replay: text },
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
  throw new RangeError(
    `Cannot soak: "${name}" is none of programs, http, ${Object.keys(MODELS).join(", ")}`,
  );
}

const listOf = (tally) => Object.keys(tally).sort().map((end) => `${tally[end]} ${end}`).join(", ");

async function soakModels(names, schedules, seed) {
  const programs = Math.ceil(schedules / names.length / SCHEDULES_PER_PROGRAM);
  const each = programs * SCHEDULES_PER_PROGRAM;
  console.log(`Seed ${seed}: ${each} schedules for each model. How the parked calls ended:`);
  for (const name of names) {
    const options = { programs, schedules: SCHEDULES_PER_PROGRAM, seed };
    console.log(`  ${name.padEnd(18)} ${listOf(await checkModel(name, modelOf(name), options))}`);
  }
  return each * names.length;
}

async function soakPrograms(schedules, seed) {
  const real = Math.ceil(schedules / REAL_SHARE);
  const programs = Math.ceil((schedules - real) / SCHEDULES_PER_PROGRAM);
  const simulated = programs * SCHEDULES_PER_PROGRAM;
  console.log(`Seed ${seed}: whole programs. What they reached:`);
  const tally = await checkPrograms({ programs, schedules: SCHEDULES_PER_PROGRAM, seed });
  console.log(`  ${simulated} simulated: ${listOf(tally)}`);
  console.log(
    `  ${real} real: ${listOf(await checkPrograms({ programs: real, schedules: 0, seed }))}`,
  );
  return simulated + real;
}

if (flags.replay !== undefined) {
  const { name, program, seed } = JSON.parse(flags.replay);
  if (name === "programs") await runWholeProgram(program, seed);
  else await runProgram(modelOf(name), program, seed);
  console.log("This program passes");
} else {
  const seed = integer("seed", 1 + Math.floor(Math.random() * 2 ** 30));
  const [schedules, seconds] = [integer("schedules", 1e6), integer("seconds", 600)];
  const { only } = flags;
  if (only !== "http") {
    let passed = 0;
    if (only !== "programs") {
      passed += await soakModels(only ? [only] : Object.keys(MODELS), schedules, seed);
    }
    if (only === undefined || only === "programs") passed += await soakPrograms(schedules, seed);
    console.log(`${passed} schedules passed in ${Math.round(performance.now() / 1000)} s`);
  }
  if (only === undefined && Deno.build.os !== "linux") {
    console.warn("SKIPPED: the HTTP soak needs Linux");
  } else if (only === undefined || only === "http") {
    await soakHttp({ seconds, seed });
    console.log("The HTTP soak passed");
  }
}
