import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  currentClock,
  earlyRejection,
  failed,
  hasObservers,
  noteRefusal,
  type WaitOptions,
} from "../service/_core/mod.ts";
import { type BucketRule, checkRequest, shareOf, wholeOf } from "./_bucket_rule.ts";
import type { Buckets } from "./_buckets.ts";
import { KeyQueue, type QueueHome } from "./_key_queue.ts";
import type { RateDecision, RateLimiter } from "./rate_limiter.ts";

/**
 * All of a limiter that answers at once, but where its buckets are kept.
 *
 * @internal
 */
export abstract class LocalRateLimiter implements RateLimiter {
  readonly #home: QueueHome;
  /** How many a key may take at once. */
  readonly burst: number;
  /** How many a second come back. */
  readonly rate: number;

  static {
    markThreadBound(this, "use a ThreadRateLimiter");
  }

  /** @internal */
  constructor(owner: string, rule: BucketRule, bucketsOf: (self: object) => Buckets) {
    this.#home = { owner, rule, buckets: bucketsOf(this), queues: new Map() };
    this.burst = rule.burst;
    this.rate = rule.rate;
  }

  /** Takes up to `count` (default 1) and returns how many it took: 0 means limited. */
  checkpoint(key: string, count: number = 1): number {
    checkRequest("pass a checkpoint", key, count);
    const share = shareOf(this.#take(key, 1, count), 1, count);
    if (hasObservers && share === 0) this.#noteRefusal();
    return share;
  }

  /**
   * Takes all of `count` (default 1) or nothing, and says when to try again. A refusal costs
   * nothing. For a `count` above `burst`, `retryAfter` is Infinity.
   */
  decide(key: string, count: number = 1): RateDecision {
    checkRequest("decide", key, count);
    const decision = this.#home.rule.decision(this.#take(key, count, count), count);
    if (hasObservers && !decision.granted) this.#noteRefusal();
    return decision;
  }

  /**
   * Waits until it can take `count` (default 1, at most `burst`). The waiters of a key are served
   * in order of arrival, and before any other call. An interrupted call takes nothing.
   */
  acquire(key: string, options?: WaitOptions & { count?: number }): Promise<void> {
    const count = options?.count === undefined ? 1 : options.count;
    try {
      this.#home.rule.checkAcquire(key, count);
    } catch (error) {
      return failed(error);
    }
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    if (wholeOf(this.#take(key, count, count)) >= count) return completed(undefined);
    return (this.#home.queues.get(key) ?? new KeyQueue(this.#home, key)).wait(count, options);
  }

  /** How many `key` could take now. */
  getRemaining(key: string): number {
    checkRequest("get the remaining tokens", key);
    return wholeOf(this.#take(key, 0, 0));
  }

  /** Refills the bucket of one key, or all. Waiters are served from it first. */
  reset(key?: string): void {
    const { buckets, queues } = this.#home;
    if (key === undefined) {
      buckets.clear();
      for (const queue of queues.values()) queue.serve();
    } else {
      checkRequest("reset", key);
      buckets.reset(key, currentClock().now());
      queues.get(key)?.serve();
    }
  }

  #noteRefusal(): void {
    const { burst, rate } = this;
    noteRefusal({ limiter: this.#home.owner, burst, rate, isStoreError: false });
  }

  /** As `Buckets.take`, of the room that waiters leave. */
  #take(key: string, least: number, most: number): number {
    const { buckets, queues } = this.#home;
    const queue = queues.size === 0 ? undefined : queues.get(key);
    if (queue !== undefined) {
      queue.serve();
      if (queue.owed > 0) {
        return Math.min(0, buckets.take(key, currentClock().now(), 0, 0) - queue.owed);
      }
    }
    return buckets.take(key, currentClock().now(), least, most);
  }
}
