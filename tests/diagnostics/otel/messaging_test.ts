// Pushes, jobs and the Redis limiter, with the JavaScript SDK in this process.
import assert from "node:assert/strict";
import { scope, sleepFor } from "@weft/weft";
import { RedisChannel } from "@weft/weft/channel/redis";
import { instrument } from "@weft/weft/otel";
import { RedisRateLimiter } from "@weft/weft/rate-limit/redis";
import { testService, until } from "../../support/mod.ts";
import { startRedis } from "../../support/redis.ts";
import { needs } from "../../support/system.ts";
import { api, registerSdk } from "./sdk.ts";

const definition = await needs("redis-server");
const { ERROR, UNSET } = api.SpanStatusCode;
const idOf = (span) => span.spanContext().spanId;

/** A test with an instrumented service and a channel named "jobs". */
function test(name, fn, sdkOptions = {}) {
  Deno.test({ ...definition, name }, async () => {
    await using redis = await startRedis();
    await using sdk = registerSdk(sdkOptions);
    await using service = testService({ workers: 1 });
    using _ = instrument(service, api);
    const client = await redis.connect();
    await using jobs = new RedisChannel(client, "jobs");
    const named = (name) => sdk.spans().filter((span) => span.name === name);
    /** Closes the channel, and runs its jobs until none is left. */
    async function drain(handler, options = {}) {
      await jobs.close();
      await service.execute(() => scope(() => jobs.consume(handler, options)));
    }
    await fn({ redis, client, sdk, service, jobs, named, drain });
  });
}

test("each attempt at a job is a child of its push, which needs no fiber", async (it) => {
  await it.jobs.push(1);
  const handler = (_, { attempt }) => attempt === 1 && assert.fail("first");
  await it.drain(handler, { backoff: () => 1 });
  const [push] = it.named("send jobs");
  const [first, second] = it.named("process jobs");
  assert.deepEqual(
    [first, second].map(({ parentSpanContext, status, attributes }) => [
      parentSpanContext.spanId,
      status.code,
      attributes["weft.job.attempt"],
    ]),
    [[idOf(push), ERROR, 1], [idOf(push), UNSET, 2]],
  );
  assert.equal(first.events[0].attributes["exception.message"], "first");
  assert.equal(typeof second.attributes["messaging.message.id"], "string");
  assert.deepEqual(push.attributes, {
    "messaging.system": "redis",
    "messaging.operation.name": "send",
    "messaging.operation.type": "send",
    "messaging.destination.name": "jobs",
  });
  const metrics = await it.sdk.collect();
  const counts = (name) =>
    metrics[name].map(({ attributes, value }) => [attributes["error.type"], value.count ?? value]);
  for (const name of ["messaging.client.sent.messages", "messaging.client.operation.duration"]) {
    assert.deepEqual(counts(name), [[undefined, 1]]);
  }
  for (const name of ["messaging.client.consumed.messages", "messaging.process.duration"]) {
    assert.deepEqual(counts(name), [["AssertionError", 1], [undefined, 1]]);
  }
  assert.equal(it.service.errors.splice(0).length, 1);
});

test("a push to a closed channel is an error", async ({ jobs, named }) => {
  await jobs.close();
  assert.equal(await jobs.push(1), "closed");
  const [{ status, attributes }] = named("send jobs");
  assert.deepEqual([status.code, attributes["error.type"]], [ERROR, "closed"]);
});

test("a job with no carrier begins a trace, and links to the span of consume()", async (it) => {
  await using plain = testService();
  await plain.execute(() => it.jobs.push(1));
  const outer = api.trace.getTracer("test").startSpan("outer");
  await api.context.with(api.trace.setSpan(api.ROOT_CONTEXT, outer), () => it.drain(() => {}));
  const [job] = it.named("process jobs");
  assert.equal(job.parentSpanContext, undefined);
  assert.deepEqual(job.links.map(({ context }) => context.spanId), [idOf(outer)]);
});

test("a worker with no provider still passes its task's trace to a job", async (it) => {
  const urls = ["npm:redis@6.4.0", "@weft/weft/channel/redis"].map((it) => import.meta.resolve(it));
  await it.service.async(
    { name: "pusher" },
    async (urls, url) => {
      const [{ createClient }, { RedisChannel }] = await Promise.all(urls.map((it) => import(it)));
      const client = await createClient({ url }).connect();
      await new RedisChannel(client, "jobs").push(1).finally(() => client.destroy());
    },
    urls,
    it.redis.url,
  );
  await it.drain(() => {});
  assert.equal(
    it.named("process jobs")[0].parentSpanContext.spanId,
    idOf(it.named("task pusher")[0]),
  );
});

test("baggage that is too long is left out, and the trace goes on", async (it) => {
  const entries = { a: { value: "x".repeat(4_080) }, b: { value: "x".repeat(4_080) } };
  const baggage = api.propagation.createBaggage(entries);
  await api.context.with(
    api.propagation.setBaggage(api.ROOT_CONTEXT, baggage),
    () => it.jobs.push(1),
  );
  const seen = [];
  await it.drain(() => seen.push(api.propagation.getActiveBaggage()));
  assert.deepEqual(seen, [undefined]);
  assert.equal(
    it.named("process jobs")[0].parentSpanContext.spanId,
    idOf(it.named("send jobs")[0]),
  );
});

test("jobs that stop() cuts short are marked, even one that catches it", async (it) => {
  let running = 0;
  await it.jobs.push("throws");
  await it.jobs.push("catches");
  function handler(value) {
    running++;
    return value === "throws" ? sleepFor(60_000) : sleepFor(60_000).catch(() => {});
  }
  it.service.execute(() => it.jobs.consume(handler, { concurrency: 2 }));
  await until(() => running === 2);
  it.service.stop({ timeout: 2_500 });
  await it.service.run();
  assert.deepEqual(
    it.named("process jobs").map((span) => [span.status.code, span.attributes["weft.interrupted"]]),
    [[UNSET, true], [UNSET, true]],
  );
});

const idle = async () => {};
const broken = {
  onStart: () => assert.fail("broken"),
  onEnd: idle,
  forceFlush: idle,
  shutdown: idle,
};

test("a tracer that throws breaks no push and no job", async (it) => {
  const values = [];
  assert.equal(await it.jobs.push(7), "success");
  await it.drain((value) => values.push(value));
  assert.deepEqual(values, [7]);
  assert.deepEqual(it.service.errors.splice(0).map(({ cause }) => cause.message), ["broken"]);
}, { processors: [broken] });

test("the Redis limiter's refusals are counted, and those of a failed store apart", async (it) => {
  const rule = { burst: 1, rate: 0.001, onStoreError: "deny" };
  const limiter = new RedisRateLimiter(it.client, rule);
  await limiter.decide("a");
  await limiter.decide("a");
  await it.service.execute(() => limiter.checkpoint("a"));
  const down = { sendCommand: () => Promise.reject(new Error("down")) };
  await new RedisRateLimiter(down, rule).decide("a");
  const points = (await it.sdk.collect())["weft.rate_limit.refusals"];
  assert.deepEqual(points.map(({ attributes, value }) => [attributes["error.type"], value]), [
    [undefined, 2],
    ["StoreError", 1],
  ]);
});
