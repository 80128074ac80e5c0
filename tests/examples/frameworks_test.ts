// Weft beside Hono, and under `deno serve`.
import assert from "node:assert/strict";
import { connectWebSocket } from "@weft/weft";
import { ROOT, runDeno, until } from "../support/mod.ts";

async function linesOf(example) {
  const { code, stdout, stderr } = await runDeno([
    "run",
    "-q",
    "--allow-net",
    `examples/${example}`,
  ]);
  assert.deepEqual([code, stderr], [0, ""]);
  return stdout.trim().split("\n");
}

Deno.test("a mounted Hono app runs as a fiber, inside Weft's middleware", async () => {
  assert.deepEqual(await linesOf("hono_in_weft.ts"), [
    '{"id":"7","client":"127.0.0.1","fiber":"* /shop/<path>"} 19',
  ]);
});

Deno.test("a Hono app uses fibers, time limits and streams", async () => {
  assert.deepEqual(await linesOf("weft_in_hono.ts"), [
    "200 [1,4,9,16]",
    "504 TimeoutError",
    "200 data: Hello",
  ]);
});

for (const flags of [[], ["--parallel"]]) {
  Deno.test(`deno serve ${flags} gives addresses and WebSockets, and stops on SIGTERM`, async () => {
    const spare = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    const { port } = spare.addr;
    spare.close();
    const args = [
      "serve",
      "-q",
      ...flags,
      "--host=127.0.0.1",
      `--port=${port}`,
      "examples/deno_serve.ts",
    ];
    const options = { args, cwd: ROOT, env: { DENO_JOBS: "2" }, stdout: "null", stderr: "piped" };
    await using child = new Deno.Command(Deno.execPath(), options).spawn();
    const ended = child.output();
    const url = `http://127.0.0.1:${port}`;

    // Each client keeps one connection, and so stays with one thread. Its address is not the default.
    using clients = new DisposableStack();
    const byInstance = new Map();
    await until(async () => {
      const client = clients.use(Deno.createHttpClient({ localAddress: "127.0.0.2" }));
      const answer = await fetch(url, { client }).then((it) => it.json(), () => undefined);
      if (answer !== undefined) byInstance.set(answer.instance, client);
      assert.equal(answer?.clientAddress ?? "127.0.0.2", "127.0.0.2");
      return byInstance.size === flags.length + 1;
    });
    const feeds = await Promise.all(
      [...byInstance.values()].map((client) => fetch(`${url}/clock`, { client })),
    );
    await using socket = await connectWebSocket(`${url}/echo`);
    await socket.sendString("Hello");
    assert.equal(await socket.getString(), "Hello");

    child.kill("SIGTERM");
    for (const feed of feeds) assert.match(await feed.text(), /^(data: .+\n\n)*$/);
    assert.equal((await socket.closed).code, 1001);
    const { code, stderr } = await ended;
    assert.deepEqual([code, new TextDecoder().decode(stderr)], [0, ""]);
  });
}
