import assert from "node:assert/strict";
import { checkPrograms } from "./programs.ts";

const REACHED = [
  "batches",
  "maps that finished",
  "maps that threw",
  "maps that were left early",
  "programs that were stopped",
  "programs with failures",
  "scopes that resolved though interrupted",
  "scopes that threw",
];

for (
  const [where, programs, schedules] of [["in the simulation", 2_500, 2], [
    "on the real scheduler",
    1_500,
    0,
  ]]
) {
  Deno.test(`whole programs keep the guarantees ${where}`, async () => {
    const tally = await checkPrograms({ programs, schedules, seed: 1 });
    for (const what of REACHED) {
      assert.ok(tally[what] >= 10, `too few ${what}: ${JSON.stringify(tally)}`);
    }
  });
}
