// The clients that people have, as they are.
import assert from "node:assert/strict";
import * as redis4 from "npm:redis@4.7.1";
import * as redis5 from "npm:redis@5.12.5";
import * as redis6 from "npm:redis@6.4.0";
import { Redis as Ioredis5 } from "npm:ioredis@5.11.1";
import { Redis as Ioredis6 } from "npm:ioredis@6.2.0";
import { RedisChannel } from "@weft/weft/channel/redis";
import { RedisRateLimiter } from "@weft/weft/rate-limit/redis";
import { range, until } from "../support/mod.ts";
import { exercise } from "./exercise.ts";
import { finish, HOST, ownIoredis, SLOW, startProxy, STREAM, testsOf } from "./support.ts";

const test = testsOf("Redis clients");
const timeout = 20_000;

const ioredis = (Redis, options) => ({ stack }, port) =>
  ownIoredis(stack, new Redis({ host: HOST, port, retryStrategy: () => 20, ...options }));
const nodeRedis = ({ createClient }) => async ({ stack }, port) => {
  const client = await createClient({ socket: { host: HOST, port } }).connect();
  stack.defer(() => client.destroy?.() ?? (client.isOpen && client.disconnect()));
  return client;
};
const pool = ({ createClientPool }) => async ({ stack }, port) => {
  const client = createClientPool({ socket: { host: HOST, port } }, { minimum: 3, maximum: 3 });
  await client.connect();
  stack.defer(() => client.destroy());
  return client;
};

const KINDS = {
  "node-redis 4": nodeRedis(redis4),
  "node-redis 5": nodeRedis(redis5),
  "node-redis 6": nodeRedis(redis6),
  "a pool of node-redis 5": pool(redis5),
  "a pool of node-redis 6": pool(redis6),
  "ioredis 5": ioredis(Ioredis5),
  "ioredis 6": ioredis(Ioredis6),
  "ioredis, lazy and pipelining": ioredis(Ioredis5, {
    lazyConnect: true,
    enableAutoPipelining: true,
  }),
  "ioredis, with numbers as text": ioredis(Ioredis5, { stringNumbers: true }),
};

for (const [kind, connect] of Object.entries(KINDS)) {
  test(`${kind} works as it is`, async (it) => {
    await exercise(await connect(it, it.redis.port), await connect(it, it.redis.port));
  });
}

test("ioredis's keyPrefix is honoured for every key", async (it) => {
  const connect = (keyPrefix) => ioredis(Ioredis5, { keyPrefix })(it, it.redis.port);
  const client = connect("prod:");
  await exercise(client, connect("prod:"));
  const keys = await it.client.keys("*");
  assert.ok(keys.length > 3);
  assert.deepEqual(keys.filter((key) => !/^prod:weft:/.test(key)), []);
  assert.throws(
    () => it.open({ blockingClient: connect("") }, client),
    /keyPrefix of blockingClient/,
  );
});

test("node-redis's keyPrefix is refused, unless the prefix begins with it", async (it) => {
  const client = await it.redis.connect({ keyPrefix: "prod:" });
  const pooled = redis6.createClientPool({ keyPrefix: "prod:" });
  const sentinel = redis6.createSentinel({ name: "a", sentinelRootNodes: [], keyPrefix: "prod:" });
  const cluster = redis6.createCluster({ rootNodes: [], keyPrefix: "prod:" });
  for (const each of [client, client.withTypeMapping({}), pooled, sentinel, cluster]) {
    const refusal = /TypeError.*keyPrefix "prod:".*Pass a prefix that begins with it/;
    assert.throws(() => new RedisChannel(each, "jobs"), refusal);
    assert.throws(() => new RedisRateLimiter(each, { burst: 1, rate: 1, prefix: "a:" }), refusal);
  }
  await it.open({ prefix: "prod:" }, client).push(1);
  assert.equal(await client.xLen(STREAM), 1);
});

test("anything else is a TypeError at construction", (it) => {
  const others = [
    undefined,
    "redis://localhost",
    Promise.resolve(it.client),
    it.client.multi(),
    it.client.legacy(),
    redis4.createClient({ legacyMode: true }),
    ioredis(Ioredis5, { lazyConnect: true })(it, it.redis.port).pipeline(),
    // The shapes of node-redis 3, Deno's @db/redis, and the clients of Bun and Upstash.
    { sendCommand() {}, send_command() {} },
    { sendCommand() {}, evalsha() {}, isConnected: true },
    { send() {} },
    { evalsha() {} },
  ];
  for (const other of others) {
    const refusal = /TypeError.*client must be a connected client of node-redis 4 to 6/;
    assert.throws(() => new RedisChannel(other, "jobs"), refusal);
    assert.throws(() => new RedisRateLimiter(other, { burst: 1, rate: 1 }), refusal);
  }
});

test("many channels and limiters add one listener to a client", (it) => {
  const client = ioredis(Ioredis5, { lazyConnect: true })(it, it.redis.port);
  const before = client.listenerCount("close");
  for (const _ of range(20)) new RedisRateLimiter(client, { burst: 1, rate: 1 });
  assert.equal(client.listenerCount("close"), before + 1);
});

/** ioredis behind a proxy. It sends a command again when its connection broke before the reply. */
async function resending(it) {
  const proxy = it.stack.use(await startProxy(it.redis.port));
  const client = ioredis(Ioredis5)(it, proxy.port);
  await client.ping();
  async function twice(call) {
    const [, result] = await Promise.all([proxy.cutAtReplyTo(/eval/i), call()]);
    return result;
  }
  return { proxy, client, twice };
}

test("a push that is sent twice is one value, even if it fills the channel", async (it) => {
  const { client, twice } = await resending(it);
  const channel = it.open({ upperBound: 2 }, client);
  for (const n of [1, 2]) {
    assert.equal(await twice(() => channel.push(n, { timeout })), "success");
    assert.equal(await it.client.xLen(STREAM), n);
  }
});

test("a pop that is sent twice takes one value, on its first attempt", async (it) => {
  const { client, twice } = await resending(it);
  const channel = it.open({}, client);
  for (const value of "ab") await channel.push(value);
  const { value, attempt } = await twice(() => channel.pop());
  assert.deepEqual([[value, attempt], await finish(channel)], [["a", 1], ["b", 1]]);
});

test("a give-back that is sent twice frees only its own delivery", async (it) => {
  const [channel, other] = [it.open({}, it.network.client), it.open()];
  await other.push("job");
  const { reached, release } = it.network.holdReply();
  const fiber = it.service.execute(() => channel.pop());
  await reached;
  fiber.interrupt();
  release();
  const theirs = await other.pop();
  assert.equal(theirs.attempt, 1);
  await it.client.sendCommand(it.network.commands.at(-1));
  assert.deepEqual(await other.pop({ timeout: 0 }), { status: "timeout" });
  assert.equal(await theirs.extend(), true);
});

test("a check that is sent twice is one charge, with the first answer", async (it) => {
  const { client, twice } = await resending(it);
  const limiter = new RedisRateLimiter(client, { burst: 3, rate: SLOW, timeout });
  const granted = (remaining) => ({ granted: true, remaining, retryAfter: 0 });
  assert.deepEqual(await twice(() => limiter.decide("a")), granted(2));
  assert.equal(await twice(() => limiter.checkpoint("a")), 1);
  assert.deepEqual(await twice(() => limiter.decide("a")), granted(0));
});

test("a refund or a reset that is sent twice has its effect once", async (it) => {
  const options = { burst: 5, rate: SLOW, timeout };
  const [limiter, other] = [it.network.client, it.client].map((c) =>
    new RedisRateLimiter(c, options)
  );
  const repeatLast = () => it.client.sendCommand(it.network.commands.at(-1));
  await other.checkpoint("a", 2);
  const { reached, release } = it.network.holdReply();
  const fiber = it.service.execute(() => limiter.checkpoint("a", 2));
  await reached;
  fiber.interrupt();
  release();
  await until(async () => await other.getRemaining("b") && it.network.commands.length === 2);
  await repeatLast();
  assert.equal(await other.getRemaining("a"), 3);

  await limiter.reset("a");
  await other.checkpoint("a");
  await repeatLast();
  assert.equal(await other.getRemaining("a"), 4);
});

test("receipts are reused, and expire", async ({ open, client, network }) => {
  const channel = open({}, network.client);
  for (const n of range(200)) await channel.push(n).then(() => finish(channel));
  const receipts = await client.keys(`${STREAM}:*`);
  assert.equal(receipts.length, 1);
  assert.ok(await client.pTTL(receipts[0]) <= timeout + 1000);
});

test("a refusal of the second sending leaves the outcome unknown", async (it) => {
  const { client, proxy } = await resending(it);
  const channel = it.open({}, client);
  await channel.push(1);
  const other = await it.redis.connect();
  client.options.retryStrategy = () => 300;
  const cut = proxy.cutAtReplyTo(/eval/i);
  const pushed = assert.rejects(channel.push(2), { message: /NOPERM/, isOutcomeUnknown: true });
  await cut;
  await other.sendCommand(["ACL", "SETUSER", "default", "-evalsha"]);
  await pushed;
  assert.equal(await other.xLen(STREAM), 2);
  await assert.rejects(channel.push(3), { message: /NOPERM/, isOutcomeUnknown: false });
});
