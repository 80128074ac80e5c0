import assert from "node:assert/strict";
import { range, ROOT, until } from "../support/mod.ts";
import { needs } from "../support/system.ts";

const name = "examples/distributed does jobs, outlives a worker, limits, and stops";

Deno.test({ name, ...await needs("redis-server") }, async () => {
  await using main = new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", "examples/distributed/main.ts", "--workers", "2", "--port", "0"],
    cwd: ROOT,
    stdin: "null",
    stdout: "piped",
  }).spawn();
  let output = "";
  // Every process shares this pipe, so its end shows that all of them have gone.
  const allGone = main.stdout.pipeThrough(new TextDecoderStream())
    .pipeTo(new WritableStream({ write: (text) => void (output += text) }));
  const workers = () => [...output.matchAll(/Worker (\d+) is ready/g)].map(([, pid]) => +pid);
  await until(() => workers().length === 2 && output.includes("Try:"), "all are ready", 60_000);
  const [, url] = /Listening on (\S+)/.exec(output);

  /** Asks again for as long as the status is 429 or `pending`. */
  async function ask(path, method, pending = 429) {
    let reply;
    await until(async () => {
      const response = await fetch(new URL(path, url), { method });
      reply = { status: response.status, text: await response.text() };
      return reply.status !== 429 && reply.status !== pending;
    });
    return reply;
  }
  async function count(limit) {
    const { status, text } = await ask(`primes/${limit}`, "POST");
    assert.equal(status, 202);
    return JSON.parse((await ask(JSON.parse(text).result, "GET", 404)).text);
  }

  const results = await Promise.all([0, 100, 100_000].map(count));
  assert.deepEqual(results.map(({ primes }) => primes), [0, 25, 9592]);
  const [killed, survivor] = workers();
  Deno.kill(killed, "SIGKILL");
  const { primes, worker } = await count(1000);
  assert.deepEqual([primes, worker], [168, survivor]);
  await until(async () => JSON.parse((await ask("stats", "GET")).text).inFlight === 0);
  assert.equal((await ask("primes/999999999", "POST")).status, 400);

  await until(async () => {
    const responses = await Promise.all(range(20).map(() => fetch(`${url}results/none`)));
    await Promise.all(responses.map(({ body }) => body.cancel()));
    return responses.some(({ status, headers }) => status === 429 && headers.has("retry-after"));
  });

  main.kill("SIGINT");
  assert.equal((await main.status).code, 0);
  await allGone;
});
