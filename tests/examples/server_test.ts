import assert from "node:assert/strict";
import { connectWebSocket, httpRequest } from "@weft/weft";
import { certificates, folderWith, startProgram } from "../support/http.ts";
import { runDeno } from "../support/mod.ts";
import { needs } from "../support/system.ts";

async function linesOf(example, ...flags) {
  const args = ["run", "--quiet", "--allow-net", ...flags, `examples/${example}`];
  const { code, stdout, stderr } = await runDeno(args);
  assert.deepEqual([code, stderr], [0, ""]);
  return stdout.trim().split("\n");
}

const start = (...args) => startProgram(Deno.execPath(), ["run", "--allow-net", ...args]);

Deno.test("the routes example answers each route, and stops on Ctrl-C", async () => {
  await using program = await start("examples/routes.ts", "0");
  const ask = async (path, init) =>
    (await fetch(`http://127.0.0.1:${program.port}${path}`, init)).text();
  assert.equal(await ask("/hello/Ada/3?greeting=Welcome"), "Welcome, Ada! This is visit 4.\n");
  assert.equal(await ask("/files/a/b.txt"), '{"path":"a/b.txt"}');
  assert.equal(await ask("/2031-07"), '{"year":"2031","month":"07"}');
  assert.equal(await ask("/shout", { method: "POST", body: "hi" }), "HI");
  await ask("/shout", { method: "POST", body: "a".repeat(1025) });
  const { code, lines } = await program.interrupt();
  assert.deepEqual([code, lines.length, lines.at(-1)], [0, 5, "POST /shout 413"]);
});

Deno.test("the HTTPS example serves both protocols", await needs("openssl"), async () => {
  const { ca, cert, key } = await certificates();
  await using folder = await folderWith({ cert, key });
  const files = [`${folder.path}/cert`, `${folder.path}/key`];
  await using program = await start("--allow-read", "examples/https.ts", ...files, "0");
  const url = `https://127.0.0.1:${program.port}/`;
  assert.equal(await (await httpRequest(url, { caCerts: [ca] })).text(), "Hello over TLS\n");
  await using socket = await connectWebSocket(url, { caCerts: [ca] });
  assert.deepEqual(await Array.fromAsync(socket), ["Hello over WSS"]);
  assert.equal((await program.interrupt()).code, 0);
});

Deno.test("the echo example gets its text and bytes back", async () => {
  assert.deepEqual(await linesOf("websocket_echo.ts"), [
    "client: Hello",
    "client: 1,2,3",
    "server: closed with 1000 goodbye",
  ]);
});

Deno.test("the keep-alive example outlasts a silence only with pings", async () => {
  assert.deepEqual(await linesOf("websocket_keepalive.ts", "--allow-env"), [
    "with pings: worth the wait",
    "without: The WebSocket was silent for 500 ms",
  ]);
});

Deno.test("the raw example's events are understood by an SSE client", async () => {
  assert.deepEqual(await linesOf("raw_sse.ts", "--allow-env"), ["1 of 3", "2 of 3", "3 of 3"]);
});
