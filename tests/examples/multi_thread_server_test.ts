import assert from "node:assert/strict";
import { range, ROOT } from "../support/mod.ts";

/** On a connection of its own, as the kernel picks a thread for each connection. */
async function get(port) {
  const connection = await Deno.connect({ hostname: "127.0.0.1", port });
  const request = "GET / HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n";
  await connection.write(new TextEncoder().encode(request));
  return await new Response(connection.readable).text();
}

Deno.test({
  name: "the multi-thread server answers from several threads, within one budget",
  ignore: Deno.build.os !== "linux",
}, async () => {
  const flags = ["--allow-net", "--allow-read", "--unstable-net"];
  await using child = new Deno.Command(Deno.execPath(), {
    args: ["run", ...flags, "examples/multi_thread_server.ts", "--port", "0"],
    cwd: ROOT,
    stdout: "piped",
  }).spawn();
  let banner = "";
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    if ((banner += text).includes("\n")) break;
  }
  const port = Number(/:(\d+)\/ with/.exec(banner)[1]);

  const start = performance.now();
  const replies = [];
  for (const _ of range(15)) replies.push(...await Promise.all(range(20).map(() => get(port))));
  const refilled = Math.ceil((performance.now() - start) / 1000);
  const threads = replies.flatMap((reply) => /Hello from thread (\d+)/.exec(reply)?.[1] ?? []);
  assert.ok(new Set(threads).size > 1, "one thread answered them all");
  assert.ok(threads.length >= 100 && threads.length <= 100 + refilled, `${threads.length} passed`);
  const refused = replies.filter((reply) => reply.startsWith("HTTP/1.1 429"));
  assert.equal(refused.length, 300 - threads.length);

  child.kill("SIGINT");
  assert.equal((await child.status).code, 0);
});
