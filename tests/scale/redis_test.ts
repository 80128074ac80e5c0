import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { RedisChannel, StoreError } from "@weft/weft/channel/redis";
import { RedisRateLimiter } from "@weft/weft/rate-limit/redis";
import { range, ROOT, until } from "../support/mod.ts";
import { freePort, startRedis } from "../support/redis.ts";
import { needs } from "../support/system.ts";

const definition = await needs("redis-server");
const test = (name, body) => Deno.test({ ...definition, name }, body);
const STREAM = "weft:channel:{jobs}:stream";
const DURABLE = ["--appendonly", "yes", "--appendfsync", "always"];

/** Starts redis_process.ts, which `stack` kills if it is still running. */
function spawn(stack, ...args) {
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", "tests/scale/redis_process.ts", ...args],
    cwd: ROOT,
    stdin: "null",
    stdout: "piped",
  }).spawn();
  const it = { kill: () => it.result ?? child.kill("SIGKILL"), result: undefined };
  const ended = child.output().then((result) => it.result = result);
  stack.defer(() => (it.kill(), ended));
  return it;
}

for (const [rate, slack] of [[1e-6, "exactly"], [500, "no more than"]]) {
  test(`four processes on one key are granted ${slack} the budget`, async () => {
    await using stack = new AsyncDisposableStack();
    const redis = stack.use(await startRedis());
    const client = await redis.connect();
    const burst = 1000;
    const processes = range(4).map(() =>
      spawn(stack, "spend", redis.url, JSON.stringify({ burst, rate }))
    );
    await until(async () => await client.get("ready") === "4");
    const began = performance.now();
    await client.rPush("go", Array(4).fill(`${Date.now() + 1500}`));
    await until(() => processes.every(({ result }) => result));
    const budget = Math.floor(burst + rate * (performance.now() - began) / 1000);
    const counts = processes.map(({ result }) =>
      JSON.parse(new TextDecoder().decode(result.stdout))
    );
    const sum = (name) => counts.reduce((sum, count) => sum + count[name], 0);
    console.log(`${sum("granted")} of ${sum("asked")} granted; the budget was ${budget}`);
    assert.ok(sum("granted") >= burst && sum("granted") <= budget);
  });
}

test("10,000 jobs survive the death of a consumer and a restart of Redis", async () => {
  await using stack = new AsyncDisposableStack();
  const redis = stack.use(await startRedis(DURABLE));
  const client = await redis.connect();
  const dir = await Deno.makeTempDir();
  stack.defer(() => Deno.remove(dir, { recursive: true }));
  const logs = range(3).map((n) => `${dir}/${n}.log`);
  for (const log of logs) await Deno.writeTextFile(log, "");
  const linesOf = (log) => Deno.readTextFileSync(log).split("\n").slice(0, -1);
  const consumers = logs.map((log, n) =>
    spawn(stack, "consume", redis.url, log, n ? "1e9" : "300")
  );
  const options = { upperBound: 500, lowerBound: 100, timeout: 30_000 };
  const jobs = stack.use(new RedisChannel(client, "jobs", options));
  await until(async () => (await client.clientList()).length === 4);

  const began = performance.now();
  const pushed = new Set();
  const failures = [];
  let next = 0;
  const producing = Promise.all(
    range(50).map(async () => {
      while (next < 10_000) {
        const job = next++;
        while (!pushed.has(job)) {
          try {
            assert.equal(await jobs.push(job), "success");
            pushed.add(job);
          } catch (error) {
            if (!(error instanceof StoreError)) throw error;
            failures.push(error.message);
          }
        }
      }
    }),
  );
  await until(() => existsSync(`${logs[0]}.stuck`));
  consumers[0].kill();
  await until(() => next >= 5000);
  await redis.restart();
  assert.ok(next < 10_000, "the restart came too late to test anything");
  await producing;
  await jobs.close();
  await until(() => consumers.every(({ result }) => result), "the consumers end", 40_000);

  const deliveries = logs.flatMap(linesOf).map((line) => line.split(" ").map(Number));
  const done = new Set(deliveries.map(([job]) => job));
  console.log(
    `${failures.length} pushes failed and were repeated; ${done.size} jobs were done in ${deliveries.length} runs, ` +
      `${deliveries.filter(([, attempt]) => attempt > 1).length} of them later attempts, ` +
      `in ${(performance.now() - began).toFixed(0)} ms`,
  );
  for (const message of new Set(failures)) console.log(message);
  assert.deepEqual(consumers.map(({ result }) => result.signal ?? result.code), ["SIGKILL", 0, 0]);
  assert.equal(pushed.size, 10_000);
  assert.ok(deliveries.some(([, attempt]) => attempt > 1));
  assert.deepEqual([...pushed.difference(done)], []);
  assert.equal(await client.xLen(STREAM), 0);
  assert.equal((await client.xPending(STREAM, "weft")).pending, 0);
});

test("a cluster node accepts the keys of every script, whatever the name", async () => {
  const flags = ["--cluster-enabled", "yes", "--cluster-port", `${freePort()}`];
  await using redis = await startRedis(flags);
  const client = await redis.connect();
  await client.sendCommand(["CLUSTER", "ADDSLOTSRANGE", "0", "16383"]);
  await until(async () => /cluster_state:ok/.test(await client.sendCommand(["CLUSTER", "INFO"])));
  const limiter = new RedisRateLimiter(client, { burst: 1, rate: 0.001, timeout: 20_000 });
  for (const name of ["jobs", "}", "{}", "a}b{c"]) {
    assert.deepEqual([await limiter.checkpoint(name), await limiter.checkpoint(name)], [1, 0]);
    await using channel = new RedisChannel(client, name);
    await channel.push(name);
    await channel.close();
    const { value, ack } = await channel.pop();
    await ack();
    assert.deepEqual([value, await channel.pop()], [name, { status: "closed" }]);
  }
});

/** Prints the best of five runs of `count` calls, `width` at a time. */
async function measure(name, count, width, call) {
  let best = 0;
  for (const _ of range(5)) {
    let next = 0;
    const began = performance.now();
    await Promise.all(
      range(width).map(async () => {
        while (next < count) await call(next++);
      }),
    );
    best = Math.max(best, count / (performance.now() - began) * 1000);
  }
  console.log(`${name}, ${width} at a time: ${Math.round(best / 100) * 100} a second`);
}

test("calls a second for one Redis", async () => {
  await using redis = await startRedis();
  const client = await redis.connect();
  const limiter = new RedisRateLimiter(client, { burst: 1e6, rate: 1, timeout: 20_000 });
  await using jobs = new RedisChannel(client, "jobs", { timeout: 20_000 });
  for (const [count, width] of [[2000, 1], [20_000, 64]]) {
    await client.configResetStat();
    await measure("decide", count, width, async (n) => {
      assert.ok((await limiter.decide(`client ${n % 1000}`)).granted);
    });
    const [, micros] = /evalsha:.*usec_per_call=([\d.]+)/.exec(await client.info("commandstats"));
    console.log(`  of which in Redis's script: ${micros} µs each`);
    await measure("push, pop and ack", count / 4, width, async (n) => {
      await jobs.push({ n });
      await (await jobs.pop()).ack();
    });
  }
  assert.equal(await client.xLen(STREAM), 0);
});
