import assert from "node:assert/strict";
import { connectWebSocket, httpRequest } from "@weft/weft";
import { folderWith, startProgram } from "../support/http.ts";
import { ROOT, runDeno } from "../support/mod.ts";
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

Deno.test(
  "the HTTPS example serves both protocols, with the certificate that its comment makes",
  await needs("openssl"),
  async () => {
    const source = await Deno.readTextFile(new URL("examples/https.ts", ROOT));
    const [line] = /openssl req(.*\\\n)*.*/.exec(source.replace(/^\/\//gm, ""));
    await using folder = await folderWith({});
    const made = await new Deno.Command("sh", { args: ["-c", line], cwd: folder.path }).output();
    assert.ok(made.success, new TextDecoder().decode(made.stderr));

    const files = [`${folder.path}/cert.pem`, `${folder.path}/key.pem`];
    const caCerts = [await Deno.readTextFile(files[0])];
    await using program = await start("--allow-read", "examples/https.ts", ...files, "0");
    for (const host of ["localhost", "127.0.0.1"]) {
      const url = `https://${host}:${program.port}/`;
      assert.equal(await (await httpRequest(url, { caCerts })).text(), "Hello over TLS\n");
      await using socket = await connectWebSocket(url, { caCerts });
      assert.deepEqual(await Array.fromAsync(socket), ["Hello over WSS"]);
    }
    assert.equal((await program.interrupt()).code, 0);
  },
);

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
