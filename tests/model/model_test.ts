import assert from "node:assert/strict";
import { checkModel } from "./harness.ts";
import { MODELS } from "./models.ts";

for (const [name, model] of Object.entries(MODELS)) {
  Deno.test(`${name} behaves as its sequential model`, async () => {
    const tally = await checkModel(name, model, { programs: 500, schedules: 2, seed: 1 });
    for (const end of ["granted", "timed out", "aborted", "interrupted"]) {
      assert.ok(tally[end] >= 5, `too few parked calls were ${end}: ${JSON.stringify(tally)}`);
    }
  });
}
