import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { RESP_TYPES } from "npm:redis@6.4.0";
import { FiberInterruptedError, HttpServer, rateLimit, TimeoutError } from "@weft/weft";
import { RedisRateLimiter, StoreError } from "@weft/weft/rate-limit/redis";
import { holdToGuarantees, row } from "../support/guarantees.ts";
import { ANY_ENGINE } from "../support/http.ts";
import { delay, range, runScript, stall, testService, until } from "../support/mod.ts";
import { clientsOfEachKind, faultyClient, startRedis } from "../support/redis.ts";
import { needs } from "../support/system.ts";
import { holdToContract, SLOW } from "./contract.ts";

const definition = await needs("redis-server");
/** A deadline that a busy machine does not reach. */
const timeout = 20_000;
let made = 0;
const fresh = (client, options) =>
  new RedisRateLimiter(client, options && { prefix: `${++made}:`, timeout, ...options });

const test = (name, body, flags = []) =>
  Deno.test({ ...definition, name: `RedisRateLimiter: ${name}` }, async (t) => {
    await using redis = await startRedis(flags);
    await body({ t, redis, client: await redis.connect() });
  });

/** A bucket as format 1 stores it. */
function bucketOf(used, at) {
  const bytes = Buffer.alloc(18, "1 ");
  bytes.writeDoubleLE(used, 2);
  bytes.writeDoubleLE(at, 10);
  return bytes;
}

/** Retries a call whose short deadline a busy machine may miss. It must be free of effects. */
async function answerOf(call) {
  let answer;
  await until(async () => (answer = await call().catch(() => {})) !== undefined);
  return answer;
}

test("the contract", ({ t, client }) => holdToContract(t, (options) => fresh(client, options)));

holdToGuarantees({
  "RedisRateLimiter.acquire": row(
    async () => {
      const redis = await startRedis();
      const limiter = fresh(await redis.connect(), { burst: 1, rate: SLOW });
      await limiter.checkpoint("a");
      return { limiter, [Symbol.asyncDispose]: redis[Symbol.asyncDispose] };
    },
    ({ limiter }, options) => limiter.acquire("a", options),
    ({ limiter }) => limiter.reset("a"),
    { remote: true },
  ),
}, definition);

test("it reads the replies of each protocol and client", async ({ redis }) => {
  for (const each of await clientsOfEachKind(redis)) {
    const limiter = fresh(each, { burst: 3, rate: SLOW });
    assert.deepEqual(await limiter.decide("a", 2), { granted: true, remaining: 1, retryAfter: 0 });
    assert.equal(await limiter.checkpoint("a", 2), 1);
  }
});

test("a check is one command, which declares its key", async ({ client }) => {
  const network = faultyClient(client);
  const limiter = fresh(network.client, { burst: 2, rate: SLOW });
  for (const taken of [1, 1, 0]) assert.equal(await limiter.checkpoint("}{"), taken);
  assert.deepEqual(network.commands.map(([name]) => name), ["EVAL", "EVALSHA", "EVALSHA"]);
  const [key] = await client.keys("*}");
  for (const command of network.commands) assert.deepEqual(command.slice(2, 4), ["1", key]);
});

test("a bucket of format 1 is read and written as documented", async ({ client }) => {
  const limiter = new RedisRateLimiter(client, { burst: 10, rate: 0.01, timeout });
  const key = "weft:rate:10:0.01:{a%7bb%25}";
  const [seconds] = await client.time();
  await client.set(key, bucketOf(7.5, (seconds - 200) * 1e6));
  assert.deepEqual(await limiter.decide("a{b%"), { granted: true, remaining: 3, retryAfter: 0 });
  const stored = await client.withTypeMapping({ [RESP_TYPES.BLOB_STRING]: Buffer }).get(key);
  const [used, at] = [stored.readDoubleLE(2), stored.readDoubleLE(10)];
  assert.deepEqual(stored, bucketOf(used, at));
  assert.ok(used > 6.2 && used <= 6.5, used);
  assert.ok(at / 1e6 >= seconds && at / 1e6 < Number(seconds) + 30, at);
  const life = await client.pTTL(key);
  assert.ok(life > 600_000 && life <= 650_002, `${life}`);
});

test("a bucket of another format is an error, and is left alone", async ({ client }) => {
  const limiter = fresh(client, { burst: 1, rate: 1, prefix: "p:" });
  await client.set("p:{a}", "2 anything");
  await assert.rejects(limiter.decide("a"), {
    name: "StoreError",
    message: /p:\{a\} has format version 2, and this release reads version 1: upgrade Weft/,
    isOutcomeUnknown: false,
  });
  assert.equal(await client.get("p:{a}"), "2 anything");
});

test("a key expires once full, and looking makes none", async ({ client }) => {
  const limiter = fresh(client, { burst: 5, rate: 200 });
  await limiter.getRemaining("looked at");
  await limiter.decide("refused", 6);
  assert.deepEqual(await client.keys("*"), []);
  await limiter.checkpoint("a", 5);
  await until(async () => (await client.keys("*")).length === 0);
});

test("Redis's clock being set back does not hold up the refill", async ({ client }) => {
  const limiter = fresh(client, { burst: 1, rate: 100, prefix: "p:" });
  const [seconds] = await client.time();
  await client.set("p:{a}", bucketOf(1, (Number(seconds) + 3600) * 1e6));
  await limiter.acquire("a", { timeout });
});

test("a silent Redis is met by onStoreError, and later calls work", async ({ redis, client }) => {
  const options = { burst: 3, rate: SLOW, timeout: 100 };
  const [throws, allows, denies] = [undefined, "allow", "deny"]
    .map((onStoreError) => fresh(client, { ...options, onStoreError, prefix: "p:" }));
  const patient = fresh(client, { ...options, timeout, prefix: "p:" });
  redis.freeze();
  const silence = { name: "StoreError", message: /within 100 ms/, isOutcomeUnknown: true };
  const [allowed, denied, ...counts] = await Promise.all([
    allows.decide("a"),
    denies.decide("a"),
    allows.checkpoint("a", 9),
    denies.checkpoint("a"),
    allows.getRemaining("a"),
    denies.getRemaining("a"),
    allows.acquire("a"),
    ...["decide", "checkpoint", "getRemaining", "acquire"]
      .map((method) => assert.rejects(throws[method]("a"), silence)),
    assert.rejects(denies.acquire("a"), silence),
    assert.rejects(allows.reset("a"), silence),
    assert.rejects(patient.acquire("a", { timeout: 10 }), TimeoutError),
  ]);
  assert.deepEqual([allowed.granted, denied.granted, denied.retryAfter], [true, false, 1000]);
  assert.ok(allowed.storeError instanceof StoreError && denied.storeError instanceof StoreError);
  assert.deepEqual(counts.slice(0, 4), [3, 0, 3, 0]);
  redis.thaw();
  assert.equal(await patient.checkpoint("b"), 1);
  assert.equal(await answerOf(() => throws.getRemaining("b")), 2);
});

test("a restart that forgets the script costs one charge", async ({ redis, client }) => {
  const limiter = fresh(client, { burst: 10, rate: SLOW });
  await limiter.checkpoint("a");
  await redis.restart();
  await until(() => client.ping().catch(() => false));
  const decisions = await Promise.all(range(3).map(() => limiter.decide("a")));
  assert.deepEqual(decisions.map(({ remaining }) => remaining), [8, 7, 6]);
}, ["--appendonly", "yes", "--appendfsync", "always"]);

test("a reply that is lost after the script ran costs one charge", async ({ client }) => {
  const network = faultyClient(client);
  const limiter = fresh(network.client, { burst: 10, rate: SLOW });
  for (const method of ["decide", "acquire"]) {
    network.loseReply();
    await assert.rejects(limiter[method](method), { isOutcomeUnknown: true, message: /unknown/ });
    assert.equal(await limiter.getRemaining(method), 9);
  }
});

test("a command that reaches Redis after its deadline takes nothing", async ({ client }) => {
  const network = faultyClient(client);
  const limiter = fresh(network.client, { burst: 10, rate: SLOW, timeout: 50 });
  await answerOf(() => limiter.getRemaining("a"));
  const { release } = network.holdRequest();
  await assert.rejects(limiter.decide("a"), StoreError);
  release();
  await delay(0);
  assert.equal(await answerOf(() => limiter.getRemaining("a")), 10);
});

test("a call that is wrongly taken for late is sent again", async ({ client }) => {
  let skew = 3600e6;
  const jumping = {
    async sendCommand(args) {
      const reply = await client.sendCommand(args);
      return Array.isArray(reply) ? [reply[0] - skew, reply[1]] : reply;
    },
  };
  const limiter = fresh(jumping, { burst: 10, rate: SLOW });
  await limiter.checkpoint("a");
  skew = 0;
  assert.deepEqual(await limiter.decide("a"), { granted: true, remaining: 8, retryAfter: 0 });
  assert.match(await client.info("errorstats"), /LATE:count=1\b/);
});

test("rateLimit() takes it as it is", async ({ client }) => {
  await using service = testService();
  const server = new HttpServer(service, { port: 0, engine: ANY_ENGINE });
  server.use(rateLimit(fresh(client, { burst: 2, rate: SLOW })));
  server.onHttpRequest("/", "GET", () => new Response("ok"));
  const seen = [];
  for (const _ of range(3)) {
    const { status, headers, body } = await fetch(await server.ready);
    await body.cancel();
    seen.push([status, headers.get("ratelimit-limit"), headers.get("ratelimit-remaining")]);
    assert.equal(headers.get("retry-after") > 900, status === 429);
  }
  assert.deepEqual(seen, [[200, "2", "1"], [200, "2", "0"], [429, "2", "0"]]);
});

test("a first command that waits in the offline queue is taken out", async ({ redis, client }) => {
  await redis.kill();
  await until(() => !client.isReady);
  const limiter = fresh(client, { burst: 10, rate: SLOW, timeout: 50 });
  await assert.rejects(limiter.decide("a"), StoreError);
  await redis.restart();
  assert.equal(await answerOf(() => limiter.getRemaining("a")), 10);
});

test("a silent Redis is not sent commands without end", async ({ redis, client }) => {
  const network = faultyClient(client);
  const limiter = fresh(network.client, { burst: 1, rate: 1, timeout: 50, onStoreError: "deny" });
  await answerOf(() => limiter.reset("a").then(() => true));
  redis.freeze();
  for (const _ of range(2)) await Promise.all(range(10_000).map(() => limiter.decide("a")));
  assert.ok(network.commands.length < 11_000, `${network.commands.length}`);
  redis.thaw();
  await until(async () => await limiter.getRemaining("b") === 1);
});

test("a call that is interrupted on its way gives its tokens back", async ({ client }) => {
  await using service = testService();
  const network = faultyClient(client);
  const limiter = fresh(network.client, { burst: 5, rate: SLOW });
  const calls = [() => limiter.checkpoint("a", 3), () => limiter.acquire("a", { count: 3 })];
  for (const call of calls) {
    const { reached, release } = network.holdReply();
    const fiber = service.execute(call);
    await reached;
    fiber.interrupt();
    await assert.rejects(fiber.join(), FiberInterruptedError);
    assert.equal(await limiter.getRemaining("a"), 2);
    release();
    await until(async () => await limiter.getRemaining("a") === 5);
  }
});

test("hosts whose clocks are 5 s apart share one budget", async ({ redis }) => {
  const host = async (skew) => {
    const { stdout, stderr } = await runScript(
      `const [date, origin] = [Date.now, performance.timeOrigin];
      Date.now = () => date() + ${skew};
      Object.defineProperty(performance, "timeOrigin", { value: origin + ${skew} });
      const { RedisRateLimiter } = await import("@weft/weft/rate-limit/redis");
      const { createClient } = await import("npm:redis@6.4.0");
      const client = await createClient({ url: "${redis.url}" }).connect();
      const limiter = new RedisRateLimiter(client, { burst: 10, rate: 1, timeout: ${timeout} });
      const [seconds, micros] = await client.time();
      const taken = await limiter.checkpoint("a", 10) + await limiter.checkpoint("a", 10);
      const [secondsAfter, microsAfter] = await client.time();
      const times = [+seconds + micros / 1e6, +secondsAfter + microsAfter / 1e6];
      console.log(JSON.stringify([taken, ...times]));
      client.destroy();`,
      ["-A"],
    );
    assert.ok(stdout, stderr);
    return JSON.parse(stdout);
  };
  const [[first, began], [second, , ended]] = [await host(-2500), await host(2500)];
  assert.ok(first >= 10 && first + second <= 10 + ended - began, `${first} + ${second}`);
});

test("refused polls do not put off the next grant", async ({ client }) => {
  const limiter = fresh(client, { burst: 1, rate: 10 });
  await limiter.checkpoint("a");
  for (const _ of range(3)) {
    const due = performance.now() + 100;
    for (let isGranted = false; !isGranted; await delay(10)) {
      const isDue = performance.now() >= due;
      isGranted = (await limiter.decide("a")).granted;
      assert.ok(isGranted || !isDue, "refused although a token was due");
    }
  }
});

test("bad clients and options are named", async ({ client }) => {
  const rate = { burst: 1, rate: 1 };
  assert.throws(() => new RedisRateLimiter(undefined, rate), /client must be a connected/);
  for (const bad of [{ prefix: 1 }, { timeout: 0 }, { timeout: NaN }, { onStoreError: "open" }]) {
    assert.throws(() => fresh(client, { ...rate, ...bad }), new RegExp(Object.keys(bad)[0]));
  }
  const swallowing = { sendCommand: (args) => client.sendCommand(args).then(() => {}) };
  await assert.rejects(fresh(swallowing, rate).decide("a"), /must give Redis's reply/);
  client.destroy();
  await assert.rejects(fresh(client, rate).decide("a"), {
    message: "Cannot check the rate limit: The client is closed",
    isOutcomeUnknown: false,
  });
});

Deno.test("RedisRateLimiter: an interrupted fiber sends nothing", async () => {
  await using service = testService();
  const limiter = fresh({ sendCommand: () => assert.fail("it was sent") }, { burst: 1, rate: 1 });
  for (const name of ["decide", "reset"]) {
    const caller = service.execute(() => limiter[name]("key"));
    caller.interrupt();
    await assert.rejects(caller.join(), FiberInterruptedError);
  }
});

Deno.test("RedisRateLimiter: a client that throws at once gives a StoreError", async () => {
  const cause = new Error("NOAUTH Authentication required");
  const sendCommand = () => {
    throw cause;
  };
  const deciding = fresh({ sendCommand }, { burst: 1, rate: 1 }).decide("key");
  await assert.rejects(deciding, (error) => error instanceof StoreError && error.cause === cause);
});

test("a stall of our own is not taken for Redis's failure", async ({ client }) => {
  const limiter = fresh(client, { burst: 1, rate: SLOW, timeout: 700, onStoreError: "allow" });
  await until(async () => (await limiter.decide("k")).storeError === undefined);
  // The client has not written these commands yet when the stall begins.
  const checks = range(20).map(() => limiter.decide("k"));
  stall(1000);
  for (const { granted, storeError } of await Promise.all(checks)) {
    assert.deepEqual([granted, storeError], [false, undefined]);
  }
});
