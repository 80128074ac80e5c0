import assert from "node:assert/strict";
import { RedisChannel } from "@weft/weft/channel/redis";
import { RedisRateLimiter } from "@weft/weft/rate-limit/redis";
import { delay, range } from "../support/mod.ts";
import { SLOW } from "./support.ts";

/** Sends every script through a client. Channels and keys of several names reach several nodes. */
export async function exercise(client, blockingClient, label = "a") {
  const timeout = 20_000;
  const limiter = new RedisRateLimiter(client, { burst: 3, rate: SLOW, timeout });
  await Promise.all(
    range(8).map(async (n) => {
      const key = `${label} ${n}`;
      assert.deepEqual(await limiter.decide(key, 2), {
        granted: true,
        remaining: 1,
        retryAfter: 0,
      });
      assert.deepEqual([await limiter.checkpoint(key, 2), await limiter.checkpoint(key)], [1, 0]);
      await limiter.reset(key);
      await limiter.acquire(key, { count: 3 });
    }),
  );
  for (const name of range(3).map((n) => `${label} ${n}`)) {
    await using channel = new RedisChannel(client, name, { blockingClient, timeout });
    await using producer = new RedisChannel(client, name, { timeout });
    const waiting = channel.pop();
    await delay(10);
    await producer.push("é😀");
    const lease = await waiting;
    assert.deepEqual([lease.value, lease.attempt, await lease.extend()], ["é😀", 1, true]);
    await lease.nack();
    await Promise.all(range(20).map((n) => producer.push(n)));
    await producer.close();
    const { waiting: count, inFlight, isClosed } = await channel.stats();
    assert.deepEqual([count, inFlight, isClosed], [21, 0, true]);
    const seen = [];
    await channel.consume((value, { attempt }) => seen.push([value, attempt]), { concurrency: 4 });
    assert.deepEqual(seen, [["é😀", 2], ...range(20).map((n) => [n, 1])]);
  }
}
