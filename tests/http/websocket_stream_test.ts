import assert from "node:assert/strict";
import { runDeno } from "../support/mod.ts";

Deno.test("the WebSocket suites pass with WebSocketStream as the default client", async () => {
  const files = ["tests/http/websocket_test.ts", "tests/http/python_test.ts"];
  const flags = ["-A", "--no-check", "--unstable-net", "--filter", "Deno.serve"];
  const { code, stdout } = await runDeno(["test", ...flags, ...files]);
  assert.equal(code, 0, stdout);
  assert.match(stdout, /[1-9]\d+ passed \| 0 failed/);
});
