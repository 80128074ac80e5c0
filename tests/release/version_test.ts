import assert from "node:assert/strict";
import { VERSION } from "../../_internal/version.ts";
import { ROOT } from "../support/mod.ts";

Deno.test("the source has the version of deno.json", () => {
  assert.equal(VERSION, JSON.parse(Deno.readTextFileSync(new URL("deno.json", ROOT))).version);
});
