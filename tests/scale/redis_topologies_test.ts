// The channel and the limiter on a real cluster and under a real Sentinel, with each client.
import assert from "node:assert/strict";
import * as redis4 from "npm:redis@4.7.1";
import * as redis5 from "npm:redis@5.12.5";
import * as redis6 from "npm:redis@6.4.0";
import * as ioredis5 from "npm:ioredis@5.11.1";
import * as ioredis6 from "npm:ioredis@6.2.0";
import { Service, sleepFor } from "@weft/weft";
import { RedisChannel, StoreError } from "@weft/weft/channel/redis";
import { RedisRateLimiter } from "@weft/weft/rate-limit/redis";
import { exercise } from "../redis/exercise.ts";
import { definition, HOST, ownIoredis, SLOW } from "../redis/support.ts";
import { startCluster, startSentinel } from "../redis/topologies.ts";
import { delay, range, until } from "../support/mod.ts";

const test = (name, body) => Deno.test({ ...definition, name }, body);
const timeout = 20_000;

async function ownNodeRedis(stack, client) {
  await client.on("error", () => {}).connect();
  stack.defer(() => client.destroy ? client.destroy() : client.disconnect());
  return client;
}

const nodeRedisCluster = ({ createCluster }) => (stack, port) =>
  ownNodeRedis(stack, createCluster({ rootNodes: [{ url: `redis://${HOST}:${port}` }] }));
const ioredisCluster = ({ Cluster }, options) => (stack, port) =>
  ownIoredis(stack, new Cluster([{ host: HOST, port }], options));

const CLUSTER_CLIENTS = {
  "node-redis 4": nodeRedisCluster(redis4),
  "node-redis 5": nodeRedisCluster(redis5),
  "node-redis 6": nodeRedisCluster(redis6),
  "ioredis 5": ioredisCluster(ioredis5),
  "ioredis 6": ioredisCluster(ioredis6),
  "ioredis, pipelining": ioredisCluster(ioredis5, { enableAutoPipelining: true }),
};

test("a three-node cluster serves each client through slot migrations", async (t) => {
  await using servers = new AsyncDisposableStack();
  const cluster = await startCluster(servers);
  for (const [kind, connect] of Object.entries(CLUSTER_CLIENTS)) {
    await t.step(kind, async () => {
      await using stack = new AsyncDisposableStack();
      const client = await connect(stack, cluster.port);
      const blockingClient = await connect(stack, cluster.port);
      await exercise(client, blockingClient, kind);

      // The channel and the bucket have the same tag, and so move together.
      const jobs = stack.use(new RedisChannel(client, kind, { blockingClient, timeout }));
      const producer = stack.use(new RedisChannel(client, kind, { upperBound: 200, timeout }));
      const limiter = new RedisRateLimiter(client, { burst: 1e6, rate: SLOW, timeout });
      const done = [];
      const consuming = jobs.consume((n, { attempt }) => done.push([n, attempt]), {
        concurrency: 8,
      });
      let [pushed, isMigrating] = [0, true];
      const producing = Promise.all(
        range(4).map(async () => {
          while (isMigrating && pushed < 50_000) {
            assert.equal(await producer.push(pushed++), "success");
            assert.equal(await limiter.checkpoint(kind), 1);
            await delay(1);
          }
        }),
      );
      async function migrateAndClose() {
        for (const _ of range(3)) {
          const before = done.length;
          await until(() => done.length > before + 20);
          await cluster.migrate(`{${kind}}`, 100);
        }
        isMigrating = false;
        await producing;
        await producer.close();
      }
      await Promise.all([migrateAndClose(), producing, consuming]);
      assert.deepEqual(done.sort(([a], [b]) => a - b), range(pushed).map((n) => [n, 1]));
      assert.equal(await limiter.getRemaining(kind), 1e6 - pushed);
      console.log(`${kind}: ${pushed} jobs and checks, each once`);
    });
  }

  await t.step("a limiter goes on for the keys of the nodes that are up", async () => {
    const [{ redis }] = cluster.nodes.slice(-1);
    const keys = range(12).map((n) => `key ${n}`);
    const owners = await Promise.all(keys.map((key) => cluster.ownerOf(`{${key}}`)));
    const [down, up] = [true, false].map((is) =>
      keys.filter((_, n) => owners[n].redis === redis === is)
    );
    for (const connect of [CLUSTER_CLIENTS["node-redis 6"], CLUSTER_CLIENTS["ioredis 5"]]) {
      await using stack = new AsyncDisposableStack();
      const options = { burst: 1e6, rate: SLOW, timeout: 1500, onStoreError: "deny" };
      const limiter = new RedisRateLimiter(await connect(stack, cluster.port), options);
      for (const key of keys) await limiter.acquire(key);
      redis.freeze();
      assert.equal((await limiter.decide(down[0])).storeError.isOutcomeUnknown, true);
      for (const key of down) {
        assert.match((await limiter.decide(key)).storeError.message, /not sent/);
      }
      for (const key of up) assert.equal((await limiter.decide(key)).granted, true);
      redis.thaw();
      await until(async () => (await limiter.decide(down[0])).granted);
    }
  });

  await t.step("a client that is no cluster's is told so", async () => {
    const client = await cluster.nodes[0].redis.connect();
    const pushes = range(12).map((n) => new RedisChannel(client, `other ${n}`).push(1));
    const [{ reason }] = (await Promise.allSettled(pushes)).filter(({ reason }) => reason);
    assert.match(reason.message, /MOVED .* pass a cluster client/);
  });
});

const nodeRedisSentinel = ({ createSentinel }) => (stack, port) =>
  ownNodeRedis(stack, createSentinel({ name: "weft", sentinelRootNodes: [{ host: HOST, port }] }));

const SENTINEL_CLIENTS = {
  "node-redis 5": nodeRedisSentinel(redis5),
  "node-redis 6": nodeRedisSentinel(redis6),
  "ioredis": (stack, port) =>
    ownIoredis(stack, new ioredis5.Redis({ name: "weft", sentinels: [{ host: HOST, port }] })),
};

for (const [kind, connect] of Object.entries(SENTINEL_CLIENTS)) {
  test(`a Sentinel failover loses no push that waited for a replica, with ${kind}`, async () => {
    await using stack = new AsyncDisposableStack();
    const { primary, port, hasSwitched } = await startSentinel(stack);
    const [client, blockingClient, pushClient] = await Promise.all(
      range(3).map(() => connect(stack, port)),
    );
    await exercise(client, blockingClient);
    // The timeout is shorter than the failover, so that calls fail on the way.
    const options = { timeout: 1000, redeliverAfter: 2000 };
    const jobs = stack.use(new RedisChannel(client, "jobs", { ...options, blockingClient }));
    const producer = stack.use(
      new RedisChannel(client, "jobs", { ...options, blockingClient: pushClient, replicas: 1 }),
    );
    const errors = [];
    const service = stack.use(new Service({ onError: (error) => errors.push(error) }));
    const done = [];
    const consumer = service.execute(() =>
      jobs.consume((n) => sleepFor(2).then(() => done.push(n)), { concurrency: 8 })
    );
    const outcomes = { succeeded: [], unknown: [], refused: [] };
    let [next, isPushing] = [0, true];
    const producing = Promise.all(
      range(4).map(async () => {
        while (isPushing && next < 50_000) {
          const n = next++;
          const outcome = await producer.push(n).then(() => "succeeded", (error) => {
            assert.ok(error instanceof StoreError, error);
            return error.isOutcomeUnknown ? "unknown" : "refused";
          });
          outcomes[outcome].push(n);
          await delay(2);
        }
      }),
    );
    await until(() => done.length > 300);
    await primary.kill();
    await until(hasSwitched, "the failover", 40_000);
    // The old primary comes back, and Sentinel makes it the replica that pushes wait for.
    const before = outcomes.succeeded.length;
    await primary.restart();
    await until(() => outcomes.succeeded.length > before + 100, "pushes succeed again", 60_000);
    isPushing = false;
    await producing;
    await jobs.close();
    await consumer;

    const seen = new Set(done);
    assert.deepEqual(outcomes.succeeded.filter((n) => !seen.has(n)), []);
    assert.deepEqual(outcomes.refused.filter((n) => seen.has(n)), []);
    assert.ok(errors.length > 0 && errors.every((error) => error instanceof StoreError));
    const counts = Object.entries(outcomes).map(([name, { length }]) => `${length} ${name}`);
    console.log(`pushes: ${counts.join(", ")}; ${done.length - seen.size} jobs ran again`);
  });
}

test("a Sentinel client with several sockets still waits for its replica", async () => {
  await using stack = new AsyncDisposableStack();
  const { replica, port } = await startSentinel(stack);
  const settings = { name: "weft", sentinelRootNodes: [{ host: HOST, port }], masterPoolSize: 2 };
  const [client, blockingClient] = await Promise.all(
    range(2).map(() => ownNodeRedis(stack, redis6.createSentinel(settings))),
  );
  const jobs = new RedisChannel(client, "jobs", { blockingClient, replicas: 1, timeout: 1000 });
  await until(() => jobs.push(1).then(() => true, () => false));
  replica.freeze();
  for (const _ of range(2)) await assert.rejects(jobs.push(2), /fewer than 1 replicas/);
});
