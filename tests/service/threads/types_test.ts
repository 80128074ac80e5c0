import assert from "node:assert/strict";
import { runDeno } from "../../support/mod.ts";

Deno.test("async() takes the arguments that its function does, and no others", async () => {
  const { code, stderr } = await runDeno(["check", "tests/service/threads/types.ts"]);
  assert.equal(code, 0, stderr);
});
