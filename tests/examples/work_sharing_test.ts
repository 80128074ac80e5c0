import assert from "node:assert/strict";
import { runDeno } from "../support/mod.ts";

Deno.test("the work-sharing example moves every fiber but the pinned one", async () => {
  const { code, stdout, stderr } = await runDeno(["run", "examples/work_sharing.ts"]);
  assert.deepEqual([code, stderr], [0, ""]);
  const routes = Object.fromEntries(
    stdout.trim().split("\n").map((line) => line.split(" ran on services ")),
  );
  const { pinned, ...free } = routes;
  assert.equal(pinned, "0 0 0 0 0 0");
  assert.deepEqual(Object.keys(free).sort(), ["a", "b", "c", "d"]);
  assert.ok(Object.values(free).some((route) => new Set(route.split(" ")).size > 1), stdout);
});
