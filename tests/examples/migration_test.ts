import assert from "node:assert/strict";
import { runDeno } from "../support/mod.ts";

Deno.test("the migration example moves tasks between threads, but not the pinned one", async () => {
  const { code, stdout, stderr } = await runDeno(["run", "--allow-read", "examples/migration.ts"]);
  assert.deepEqual([code, stderr], [0, ""]);
  const { pinned, ...free } = Object.fromEntries(
    stdout.trim().split("\n").map((line) => line.split(" ran on threads ")),
  );
  assert.match(pinned, /^(\d+)( \1){7}$/);
  assert.deepEqual(Object.keys(free), ["a", "b", "c", "d"]);
  assert.ok(Object.values(free).some((route) => new Set(route.split(" ")).size > 1), stdout);
});
