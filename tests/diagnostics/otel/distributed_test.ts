import assert from "node:assert/strict";
import { ENGINES } from "../../support/http.ts";
import { startRedis } from "../../support/redis.ts";
import { needs } from "../../support/system.ts";
import { KIND, newTrace, startCollector, startProgram } from "./collector.ts";

const definition = await needs("redis-server");
const MEGABYTE = 1024 * 1024;
const run = (file, ...args) => ["run", "-A", `tests/diagnostics/otel/fixtures/${file}`, ...args];

async function checkTrace(engine, [sender, receiver]) {
  await using redis = await startRedis();
  await using collector = startCollector();
  await using web = await startProgram(
    collector,
    sender,
    run("producer.ts", engine, redis.url),
    "web",
  );
  await using _jobs = await startProgram(
    collector,
    receiver,
    run("consumer.ts", redis.url),
    "jobs",
  );
  using client = Deno.createHttpClient({});

  for (const [pusher, size] of [["caller", 2], ["caller", MEGABYTE], ["worker", MEGABYTE]]) {
    const trace = newTrace();
    const response = await fetch(`http://127.0.0.1:${web.line}/images/${pusher}`, {
      client,
      method: "POST",
      body: "x".repeat(size),
      headers: { ...trace.headers, baggage: "user=ada" },
    });
    assert.deepEqual([response.status, await response.text()], [202, ""]);

    const expected = [
      ["POST /images/<string>", KIND.server, "web"],
      [pusher === "worker" ? "task resizeAndPush" : "task resize", KIND.internal, "web"],
      ["resize", KIND.internal, "web"],
      // A worker's own service is not instrumented, so its push passes the trace on with no span.
      ...pusher === "worker" ? [] : [["send thumbnails", KIND.producer, "web"]],
      ["process thumbnails", KIND.consumer, "jobs"],
      [`store ${size - 1} for ada`, KIND.internal, "jobs"],
    ];
    const chain = await collector.named(trace, ...expected.map(([name]) => name));
    assert.deepEqual(chain.map(({ name, kind, service }) => [name, kind, service]), expected);
    assert.deepEqual(
      chain.map((span) => span.parentSpanId),
      [trace, ...chain.slice(0, -1)].map((span) => span.spanId),
    );
    assert.equal(collector.inTrace(trace).length, chain.length);
    const job = chain.at(-2);
    assert.deepEqual(job.links.map((link) => link.spanId), [job.parentSpanId]);
  }
}

for (const engine of Object.keys(ENGINES)) {
  for (const providers of [["deno", "deno"], ["deno", "sdk"], ["sdk", "deno"]]) {
    const name = "one trace runs from a request through a task to a job in another process";
    Deno.test({
      ...definition,
      name: `${name} (${engine}, ${providers.join(" to ")})`,
      fn: () => checkTrace(engine, providers),
    });
  }
}
