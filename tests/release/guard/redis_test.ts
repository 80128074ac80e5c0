// Processes of a release and of today's source work on the same data in one Redis.
import assert from "node:assert/strict";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { range } from "../../support/mod.ts";
import { startRedis } from "../../support/redis.ts";
import { needs } from "../../support/system.ts";
import { checkOut, RELEASES, TODAY } from "./releases.ts";

/** Starts `redis_peer.ts` on the Weft in `folder`. `ask` calls one of its operations. */
function startPeer(folder, redis) {
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", "--no-config", `${import.meta.dirname}/redis_peer.ts`, folder, redis.url],
    stdin: "piped",
    stdout: "piped",
  }).spawn();
  const input = child.stdin.getWriter();
  const calls = [];
  const ended = (async () => {
    for await (const line of createInterface({ input: Readable.fromWeb(child.stdout) })) {
      const { id, result, error } = JSON.parse(line);
      if (error === undefined) calls[id].resolve(result);
      else calls[id].reject(new Error(`The process on ${folder} failed: ${error}`));
    }
    for (const call of calls) call.reject(new Error(`The process on ${folder} ended`));
  })();
  return {
    async ask(...request) {
      const id = calls.push(Promise.withResolvers()) - 1;
      const line = new TextEncoder().encode(`${JSON.stringify([id, ...request])}\n`);
      return (await Promise.all([calls[id].promise, input.write(line)]))[0];
    },
    async [Symbol.asyncDispose]() {
      await input.close().catch(() => {});
      await Promise.all([ended, child.status]);
    },
  };
}

/** Long enough that it only bounds a failure. */
const PATIENCE = 20_000;
/** It has each kind of character that is escaped in a key. */
const ODD_NAME = "a{b}%c\ud800é";
const VALUES = [
  "plain",
  { nested: [1.5, null, true] },
  "\0é😀\udc00",
  "x".repeat(2 ** 20),
  null,
  0,
];

const pop = (peer, name, options, count, more = {}) =>
  peer.ask("pop", name, options, { count, ack: true, timeout: 0, ...more });
const onAttempt = (attempt, values) => values.map((value) => [value, attempt]);

/** What one process leaves in Redis, and what another must find there. */
const HANDOVERS = {
  async "queued and in-flight values"(writer, reader) {
    await writer.ask("push", ODD_NAME, {}, ["acknowledged", ...VALUES]);
    await pop(writer, ODD_NAME, {}, 1);
    await pop(writer, ODD_NAME, {}, 2, { ack: false });
    const [inFlight, queued] = [VALUES.slice(0, 2), VALUES.slice(2)];
    const fresh = await pop(reader, ODD_NAME, { redeliverAfter: 600_000 }, 9);
    assert.deepEqual(fresh, [...onAttempt(1, queued), "timeout"]);
    const again = await pop(reader, ODD_NAME, { redeliverAfter: 1 }, 2, { timeout: PATIENCE });
    assert.deepEqual(again, onAttempt(2, inFlight));
    assert.deepEqual(await pop(writer, ODD_NAME, { redeliverAfter: 1 }, 1), ["timeout"]);
  },

  async "full channel, which refuses pushes down to its lower bound"(writer, reader) {
    const bounds = { upperBound: 4, lowerBound: 1 };
    const push = (timeout) => reader.ask("push", "full", bounds, ["more"], { timeout });
    await writer.ask("push", "full", bounds, range(4));
    await pop(writer, "full", {}, 2);
    assert.deepEqual(await push(0), ["timeout"]);
    await pop(writer, "full", {}, 1);
    assert.deepEqual(await push(PATIENCE), ["success"]);
  },

  async "closed channel, which still gives its values"(writer, reader) {
    await writer.ask("push", "closed", {}, ["in flight", "queued"]);
    await pop(writer, "closed", {}, 1, { ack: false });
    await writer.ask("close", "closed");
    assert.deepEqual(await reader.ask("push", "closed", {}, ["late"]), ["closed"]);
    const fresh = await pop(reader, "closed", { redeliverAfter: 600_000 }, 9);
    assert.deepEqual(fresh, [["queued", 1], "timeout"]);
    const rest = await pop(reader, "closed", { redeliverAfter: 1 }, 9, { timeout: PATIENCE });
    assert.deepEqual(rest, [["in flight", 2], "closed"]);
  },

  async "buckets, with their tokens and the time of their last use"(writer, reader) {
    // One token comes back in 1,000 s, so the count stays still while the wait for it shrinks.
    for (const options of [{ burst: 10, rate: 0.001 }, { burst: 10, rate: 0.001, prefix: "p:" }]) {
      const start = Date.now();
      assert.equal(await writer.ask("limiter", options, "checkpoint", ODD_NAME, 7), 7);
      const refusal = await reader.ask("limiter", options, "decide", ODD_NAME, 4);
      assert.deepEqual([refusal.granted, refusal.remaining], [false, 3]);
      const refilledFor = 1_000_000 - refusal.retryAfter;
      assert.ok(refilledFor >= -1 && refilledFor <= Date.now() - start + 2, `${refilledFor} ms`);
      await reader.ask("limiter", options, "reset", ODD_NAME);
      assert.equal(await writer.ask("limiter", options, "getRemaining", ODD_NAME), 10);
    }
    // A bucket that refills in 10 s shows that the reader lets tokens come back before it expires.
    const quick = { burst: 1000, rate: 100 };
    assert.equal(await writer.ask("limiter", quick, "checkpoint", "quick", 1000), 1000);
    await reader.ask("limiter", quick, "acquire", "quick", { count: 5, timeout: 9000 });
  },
};

async function shareChannel(peers) {
  const bounds = { upperBound: 8, lowerBound: 2 };
  const sent = peers.map((_, peer) => range(200).map((n) => `${peer}:${n}`));
  const patiently = { timeout: PATIENCE };
  // Each takes a fixed half, so that neither can be left out. The bounds make all four take turns.
  const [received] = await Promise.all([
    Promise.all(peers.map((peer) => pop(peer, "shared", bounds, 200, patiently))),
    ...peers.map((peer, index) => peer.ask("push", "shared", bounds, sent[index], patiently)),
  ]);
  assert.deepEqual(received.flat().sort(), onAttempt(1, sent.flat()).sort());
  const waiting = pop(peers[0], "shared", bounds, 1, patiently);
  await peers[1].ask("close", "shared");
  assert.deepEqual(await waiting, ["closed"]);
}

/** The release keeps no timers, and wakes no blocked reader. */
async function mixLeases(old, today) {
  await old.ask("push", "mixed", {}, ["nacked", "abandoned"]);
  await today.ask("nack", "mixed", {}, 0);
  assert.deepEqual(await pop(old, "mixed", {}, 2, { ack: false }), [["nacked", 2], [
    "abandoned",
    1,
  ]]);
  assert.deepEqual(await pop(today, "mixed", { redeliverAfter: 600_000 }, 1), ["timeout"]);
  const consumed = today.ask("consume", "mixed", { redeliverAfter: 500 });
  await old.ask("push", "mixed", {}, ["new"]);
  await old.ask("close", "mixed");
  assert.deepEqual((await consumed).sort(), [["abandoned", 2], ["nacked", 3], ["new", 1]]);
}

async function shareBucket(peers) {
  const options = { burst: 150, rate: 0.001 };
  const decisions = await Promise.all(
    range(200).map((n) => peers[n % 2].ask("limiter", options, "decide", "shared")),
  );
  const granted = decisions.filter((decision) => decision.granted);
  assert.deepEqual(granted.map(({ remaining }) => remaining).sort((a, b) => a - b), range(150));
}

const packages = await needs("git", "redis-server");

for (const release of RELEASES) {
  Deno.test(`today's source shares Redis with ${release.version}`, packages, async (t) => {
    await using folder = await checkOut(release);
    await using redis = await startRedis();
    const client = await redis.connect();
    await using old = startPeer(folder.path, redis);
    await using today = startPeer(TODAY, redis);
    async function step(name, fn) {
      await client.flushAll();
      await t.step(name, fn);
    }
    for (const [what, handOver] of Object.entries(HANDOVERS)) {
      await step(`today reads the release's ${what}`, () => handOver(old, today));
      await step(`the release reads today's ${what}`, () => handOver(today, old));
    }
    await step("both push to and pop from one channel at once", () => shareChannel([old, today]));
    await step("consume takes over the release's deliveries", () => mixLeases(old, today));
    await step("both take from one bucket at once", () => shareBucket([old, today]));
  });
}
