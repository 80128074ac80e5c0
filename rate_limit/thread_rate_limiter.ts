import { defineShared, sharedMemory } from "../service/threads/mod.ts";
import { BucketRule } from "./_bucket_rule.ts";
import { maxKeysOf } from "./_buckets.ts";
import { LocalRateLimiter } from "./_local_rate_limiter.ts";
import { byteLengthOf, SharedBuckets } from "./_shared_buckets.ts";
import type { RateOptions } from "./rate_limiter.ts";

/**
 * `MemoryRateLimiter` on shared memory: one budget for all threads. Pass it to `async()` or
 * `startThreads()` as an argument. It takes no lock, so a thread that dies holds up no other.
 * The waiters of `acquire` keep their order within each thread.
 *
 * ```ts
 * import { Service, ThreadRateLimiter } from "@weft/weft";
 *
 * await using service = new Service();
 * const limiter = new ThreadRateLimiter({ burst: 10, rate: 0.1 });
 * await service.async((limiter) => limiter.checkpoint("alice", 4), limiter);
 * console.log(limiter.getRemaining("alice")); // 6
 * ```
 */
export class ThreadRateLimiter extends LocalRateLimiter {
  static {
    defineShared(this, "ThreadRateLimiter");
  }

  /**
   * Creates a limiter whose memory is sized for `maxKeys` buckets (default 100,000), at about 104
   * bytes each. Only a bucket that has refilled gives up its place; keys that find none share
   * overflow buckets.
   */
  constructor(options: RateOptions & { maxKeys?: number }) {
    const action = "create ThreadRateLimiter";
    const rule = new BucketRule(action, options);
    const maxKeys = maxKeysOf(action, options);
    const args = [{ burst: rule.burst, rate: rule.rate, maxKeys }];
    super("ThreadRateLimiter", rule, (self) => {
      const memory = sharedMemory(self, "ThreadRateLimiter", args, byteLengthOf(maxKeys));
      return new SharedBuckets(rule, maxKeys, memory);
    });
  }
}
