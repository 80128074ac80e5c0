import assert from "node:assert/strict";
import { runDeno } from "../support/mod.ts";

async function linesOf(example) {
  const { code, stdout, stderr } = await runDeno(["run", "--allow-net", `examples/${example}`]);
  assert.deepEqual([code, stderr], [0, ""]);
  return stdout.trim().split("\n");
}

Deno.test("the client example gets its answers, and gives up on the slow one", async () => {
  const lines = await linesOf("http_client.ts");
  assert.deepEqual(lines, ["squares: 1 4 9 16", "slow: httpRequest timed out"]);
});

Deno.test("the SSE example gets each tick once, over three connections", async () => {
  const lines = await linesOf("sse.ts");
  const from = (who) => lines.filter((line) => line.startsWith(who));
  assert.deepEqual(from("server"), [1, 4, 7].map((n) => `server: sending from ${n}`));
  assert.deepEqual(from("client"), [1, 2, 3, 4, 5, 6, 7].map((n) => `client: tick {"n":${n}}`));
});

Deno.test("the multipart example takes three frames, and the camera is switched off", async () => {
  const [head, ...rest] = await linesOf("multipart.ts");
  assert.match(head, /^200 multipart\/x-mixed-replace; boundary=\w+$/);
  const frames = [1, 2, 3].map((n) => `frame ${n}: 73 bytes of image/svg+xml`);
  assert.deepEqual(rest, [...frames, "camera off"]);
});
