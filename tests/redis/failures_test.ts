// What a call says, and does, when Redis or the client fails it.
import assert from "node:assert/strict";
import * as nodeRedis from "npm:redis@6.4.0";
import { Redis } from "npm:ioredis@5.11.1";
import { RedisChannel } from "@weft/weft/channel/redis";
import { RedisRateLimiter } from "@weft/weft/rate-limit/redis";
import { delay, range, ROOT, until } from "../support/mod.ts";
import { faultyClient, startRedis } from "../support/redis.ts";
import { exercise } from "./exercise.ts";
import { finish, HOST, ownIoredis, SLOW, STREAM, testsOf } from "./support.ts";

const test = testsOf("Redis failures");
const NOT_RUN = { name: "StoreError", isOutcomeUnknown: false };
const IN_DOUBT = { name: "StoreError", isOutcomeUnknown: true };

/** A replica of `primary` that is in step with it. */
async function startReplica(stack, primary, admin) {
  await admin.configSet("repl-diskless-sync-delay", "0");
  const replica = stack.use(await startRedis(["--replicaof", HOST, `${primary.port}`]));
  await until(async () => /state=online/.test(await admin.info("replication")));
  return replica;
}

Deno.test("Redis failures: isOutcomeUnknown is exact for each error of the clients", async () => {
  const codes = "LOADING BUSY TRYAGAIN CLUSTERDOWN MASTERDOWN READONLY NOREPLICAS OOM MISCONF " +
    "ERR WRONGTYPE NOAUTH WRONGPASS NOPERM DENIED CROSSSLOT MOVED ASK";
  const notRun = [
    ...codes.split(" ").map((code) => `${code} and Redis's words`),
    "ERR Error running script (call to f_1): @user_script:9: @user_script: 9: -READONLY You can't",
    new nodeRedis.ClientClosedError(),
    new nodeRedis.ClientOfflineError(),
    new nodeRedis.AbortError(),
    new nodeRedis.ConnectionTimeoutError(),
    new nodeRedis.RootNodesUnavailableError(),
    new nodeRedis.MaxCommandRedirectionsError(),
    new nodeRedis.TimeoutError(),
    new nodeRedis.TimeoutError("Timeout waiting for a client after 3000ms"),
    new nodeRedis.CommandTimeoutDuringMaintenanceError(5),
    "The queue is full",
    "connect ECONNREFUSED 127.0.0.1:1",
    Object.assign(new AggregateError([], ""), { code: "ECONNREFUSED" }),
    "Stream isn't writeable and enableOfflineQueue options is false",
    "Cluster isn't ready and enableOfflineQueue options is false",
    "Connection in subscriber mode, only subscriber commands may be used",
    "Too many Cluster redirections. Last error: ReplyError: MOVED 1 127.0.0.1:1",
  ];
  const inDoubt = [
    new nodeRedis.SocketClosedUnexpectedlyError(),
    new nodeRedis.DisconnectsClientError(),
    new nodeRedis.SocketTimeoutError(5),
    new nodeRedis.TimeoutReadError(5),
    new nodeRedis.AbortReadError(),
    new nodeRedis.SocketTimeoutDuringMaintenanceError(5),
    "read ECONNRESET",
    "write EPIPE",
    "Command timed out",
    "Connection is closed.",
    "Command aborted due to connection close",
    "Reached the max retries per request limit (which is 20).",
    "Too many Cluster redirections. Last error: Error: Connection is closed.",
    "something that nobody has documented",
  ];
  for (const [errors, expected] of [[notRun, NOT_RUN], [inDoubt, IN_DOUBT]]) {
    for (const each of errors) {
      const cause = typeof each === "string" ? new Error(each) : each;
      const client = { sendCommand: () => Promise.reject(cause) };
      await assert.rejects(new RedisChannel(client, "a", { timeout: 40 }).push(1), {
        ...expected,
        cause,
      });
    }
  }
});

test("a call that waited for a client to reconnect is known not to have run", async (it) => {
  const io = ownIoredis(it.stack, new Redis({ host: HOST, port: it.redis.port }));
  await io.ping();
  await it.redis.kill();
  await until(() => !it.client.isReady && io.status !== "ready");
  for (const client of [it.client, io]) {
    await assert.rejects(it.open({ timeout: 100 }, client).push(1), NOT_RUN);
    assert.equal(await it.open({}, client).push(1, { timeout: 10 }), "timeout");
  }
  await it.redis.restart();
  await Promise.all([it.client.ping(), io.ping()]);
  await delay(100);
  assert.deepEqual(await it.client.keys("*"), []);
  await io.quit();
  await until(() => io.status === "end");
  await assert.rejects(it.open({}, io).push(1), { ...NOT_RUN, message: /client is closed/ });
});

test("a script that is refused halfway says whether it had its effect", async (it) => {
  const acl = (...rules) => it.client.sendCommand(["ACL", "SETUSER", "default", "+@all", ...rules]);
  const channel = it.open({ upperBound: 2 });
  await channel.push(1);
  await acl("-xadd");
  await assert.rejects(channel.push(2), NOT_RUN);
  await acl("-hset");
  await assert.rejects(channel.push(2), IN_DOUBT);
  assert.equal(await it.client.xLen(STREAM), 2);
  const limiter = new RedisRateLimiter(it.client, { burst: 2, rate: SLOW, timeout: 20_000 });
  await acl("-setrange");
  await assert.rejects(limiter.decide("a"), NOT_RUN);
  await acl("-pexpireat");
  await assert.rejects(limiter.decide("a"), IN_DOUBT);
  await acl();
  assert.equal(await limiter.getRemaining("a"), 1);
});

test("the ACL in the manual is enough", async ({ client, redis }) => {
  const manual = await Deno.readTextFile(new URL("docs/redis.md", ROOT));
  const [rule] = /^ACL SETUSER[^`]+/m.exec(manual);
  await client.sendCommand(rule.trim().split(/\s+/));
  // RESP2, with no greeting, needs no command besides AUTH.
  const options = { username: "weft", password: "secret", RESP: 2, disableClientInfo: true };
  await exercise(await redis.connect(options), await redis.connect(options));
  assert.deepEqual(await client.aclLog(), []);
});

test("pop, ack and push outlast a failover behind one address", async (it) => {
  const next = await startReplica(it.stack, it.redis, it.client);
  const { proxy: address, client } = await it.proxied();
  const channel = it.open({}, client);
  await channel.push("in progress");
  const lease = await channel.pop();
  await it.client.sendCommand(["FAILOVER", "TO", HOST, `${next.port}`]);
  await until(async () => /role:slave[^]*no-failover/.test(await it.client.info("replication")));
  const calls = Promise.all([channel.pop(), lease.ack()]);
  const pushed = channel.push("after");
  await until(async () => /READONLY:count=\d\d/.test(await it.client.info("errorstats")));
  address.target = next.port;
  address.cut();
  assert.equal(await pushed, "success");
  assert.equal((await calls)[0].value, "after");
  assert.equal(await (await next.connect()).xLen(STREAM), 1);
});

test("consume goes on when a cluster client closes the client of a failed node", async (it) => {
  await it.open().push("job");
  await it.open().close();
  const errors = [new nodeRedis.DisconnectsClientError(), new nodeRedis.ClientClosedError()];
  const cluster = {
    isOpen: true,
    nodeByAddress: new Map(),
    sendCommand: (_key, _isReadonly, args) =>
      errors.length > 0 ? Promise.reject(errors.shift()) : it.client.sendCommand(args),
  };
  const done = [];
  await it.open({}, cluster).consume((value) => done.push(value));
  assert.deepEqual([done, errors], [["job"], []]);
  cluster.isOpen = false;
  await assert.rejects(it.open({}, cluster).consume(() => {}), /client is closed/);
});

test("with replicas, a push succeeds only when a replica has it", async (it) => {
  const replica = await startReplica(it.stack, it.redis, it.client);
  const reader = await replica.connect();
  const options = { replicas: 1, blockingClient: await it.redis.connect() };
  const channel = it.open(options);
  const waiting = finish(channel);
  await channel.push("popped");
  await waiting;
  for (const n of range(20)) {
    await channel.push(n);
    assert.equal(await reader.xLen(STREAM), n + 1);
  }
  replica.freeze();
  const pushed = assert.rejects(it.open({ ...options, timeout: 1000 }).push("alone"), {
    ...IN_DOUBT,
    message: /fewer than 1 replicas had it/,
  });
  await until(async () => /blocked_clients:1/.test(await it.client.info("clients")));
  await pushed;
  for (const blockingClient of [undefined, nodeRedis.createClientPool({})]) {
    assert.throws(
      () => it.open({ replicas: 1, blockingClient }),
      /replicas needs a blockingClient/,
    );
  }
});

test("a limiter sends nothing while Redis is silent, and recovers by itself", async (it) => {
  const network = faultyClient(it.client);
  const options = { burst: 100, rate: SLOW, timeout: 300, onStoreError: "allow" };
  const limiter = new RedisRateLimiter(network.client, options);
  await until(async () => (await limiter.decide("warm")).storeError === undefined);
  it.redis.freeze();
  assert.equal((await limiter.decide("a")).storeError.isOutcomeUnknown, true);
  const before = network.commands.length;
  for (const _ of range(50)) {
    const { granted, storeError } = await limiter.decide("a");
    assert.deepEqual([granted, storeError.isOutcomeUnknown], [true, false]);
  }
  for (const command of network.commands.slice(before)) assert.match(command[3], /:probe$/);
  it.redis.thaw();
  await until(async () => (await limiter.decide("b")).storeError === undefined);
  assert.equal(await limiter.getRemaining("a"), 100);
});

test("a limiter does not wait for a client that has lost its connection", async (it) => {
  const io = ownIoredis(it.stack, new Redis({ host: HOST, port: it.redis.port }));
  // With this timeout, the test would not end if a call waited it out.
  const options = { burst: 5, rate: SLOW, timeout: 600_000, onStoreError: "deny" };
  const limiters = [io, it.client].map((client) => new RedisRateLimiter(client, options));
  for (const limiter of limiters) assert.equal(await limiter.checkpoint("a"), 1);
  await it.redis.kill();
  await until(() => !it.client.isReady && io.status !== "ready");
  for (const limiter of limiters) {
    for (const _ of range(5)) assert.equal((await limiter.decide("a")).granted, false);
    await assert.rejects(limiter.acquire("a"), NOT_RUN);
  }
  await it.redis.restart();
  for (const limiter of limiters) await until(async () => await limiter.getRemaining("a") === 5);
});

test("a limiter waits for a client's first connection", async (it) => {
  const io = ownIoredis(
    it.stack,
    new Redis({ host: HOST, port: it.redis.port, lazyConnect: true }),
  );
  const limiter = new RedisRateLimiter(io, { burst: 3, rate: SLOW, timeout: 20_000 });
  it.redis.freeze();
  const checks = Promise.all(range(3).map(() => limiter.checkpoint("a")));
  await delay(100);
  it.redis.thaw();
  assert.deepEqual(await checks, [1, 1, 1]);
});

test("one key's error does not open the circuit", async ({ client }) => {
  const limiter = new RedisRateLimiter(client, {
    burst: 1,
    rate: SLOW,
    prefix: "p:",
    timeout: 20_000,
  });
  await client.lPush("p:{list}", "x");
  await assert.rejects(limiter.decide("list"), /WRONGTYPE/);
  await client.configResetStat();
  assert.equal(await limiter.checkpoint("a"), 1);
  assert.doesNotMatch(await client.info("commandstats"), /cmdstat_del:/);
});
