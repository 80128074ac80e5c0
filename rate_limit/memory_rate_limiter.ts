import { BucketRule } from "./_bucket_rule.ts";
import { maxKeysOf } from "./_buckets.ts";
import { LocalRateLimiter } from "./_local_rate_limiter.ts";
import { MemoryBuckets } from "./_memory_buckets.ts";
import type { RateOptions } from "./rate_limiter.ts";

/**
 * A leaky bucket for each key, on this thread. Its time is virtual inside `simulate()`.
 *
 * ```ts
 * import { MemoryRateLimiter } from "@weft/weft";
 *
 * const limiter = new MemoryRateLimiter({ burst: 2, rate: 100 });
 * console.log(limiter.checkpoint("alice", 5)); // 2
 * console.log(limiter.decide("alice").granted); // false
 * await limiter.acquire("alice"); // after 10 ms
 * ```
 */
export class MemoryRateLimiter extends LocalRateLimiter {
  /**
   * Creates a limiter that keeps at most `maxKeys` buckets (default 100,000). Only a bucket that
   * has refilled is ever dropped. While none has, further keys share overflow buckets: a flood of
   * keys can make the limit stricter for newcomers, and never looser for anybody.
   */
  constructor(options: RateOptions & { maxKeys?: number }) {
    const action = "create MemoryRateLimiter";
    const rule = new BucketRule(action, options);
    super("MemoryRateLimiter", rule, () => new MemoryBuckets(rule, maxKeysOf(action, options)));
  }
}
