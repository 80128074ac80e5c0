import { RateLimiterMemory, RateLimiterRedis } from "npm:rate-limiter-flexible@11.6.2";
import { createClient } from "npm:redis@6.4.0";
import { MemoryRateLimiter } from "@weft/weft";
import { RedisRateLimiter } from "@weft/weft/rate-limit/redis";

// Every call is granted: rate-limiter-flexible refuses by rejecting, which would count against it.
const BUDGET = 1e9;
const WINDOW_SECONDS = 3600;
const OURS = { burst: BUDGET, rate: 1 };
const THEIRS = { points: BUDGET, duration: WINDOW_SECONDS };
const KEYS = Array.from({ length: 10_000 }, (_, n) => `client-${n}`);
const IN_FLIGHT = 50;

export const inMemory = {
  Weft: (count: number) => {
    const limiter = new MemoryRateLimiter(OURS);
    return () => {
      let granted = 0;
      for (let n = 0; n < count; n++) if (limiter.decide(KEYS[n % KEYS.length]).granted) granted++;
      return granted / count;
    };
  },
  "rate-limiter-flexible": (count: number) => {
    const limiter = new RateLimiterMemory(THEIRS);
    return async () => {
      let granted = 0;
      for (let n = 0; n < count; n++) if (await limiter.consume(KEYS[n % KEYS.length])) granted++;
      return granted / count;
    };
  },
};

function concurrently(count: number, isGranted: (key: string) => Promise<boolean>) {
  return async () => {
    let [next, granted] = [0, 0];
    const caller = async () => {
      while (next < count) if (await isGranted(KEYS[next++ % KEYS.length])) granted++;
    };
    await Promise.all(Array.from({ length: IN_FLIGHT }, caller));
    return granted / count;
  };
}

export const onRedis = {
  Weft: async (count: number, url: string) => {
    const limiter = new RedisRateLimiter(await createClient({ url }).connect(), OURS);
    return concurrently(count, (key) => limiter.decide(key).then(({ granted }) => granted));
  },
  "rate-limiter-flexible": async (count: number, url: string) => {
    const storeClient = await createClient({ url }).connect();
    const limiter = new RateLimiterRedis({ ...THEIRS, storeClient, useRedisPackage: true });
    return concurrently(count, (key) => limiter.consume(key).then(Boolean));
  },
};
