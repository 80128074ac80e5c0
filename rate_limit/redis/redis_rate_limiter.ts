import { mismatch } from "../../_internal/check.ts";
import { markThreadBound } from "../../_internal/thread_marks.ts";
import { Connection } from "../../_redis/connection.ts";
import { checkDuration } from "../../_redis/durations.ts";
import { hashTag } from "../../_redis/keys.ts";
import { PollingQueue } from "../../_redis/polling_queue.ts";
import { StoreError, type SupportedRedisClient } from "../../_redis/redis_client.ts";
import { ScriptRunner } from "../../_redis/script_runner.ts";
import {
  completed,
  currentFiber,
  currentLimits,
  earlyRejection,
  failed,
  hasObservers,
  noteRefusal,
  realClock,
  suspend,
  timeoutError,
  type WaitOptions,
} from "../../service/_core/mod.ts";
import { BucketRule, checkRequest, shareOf, wholeOf } from "../_bucket_rule.ts";
import type { RateDecision, RateLimiter, RateOptions } from "../rate_limiter.ts";
import { CircuitBreaker } from "./_circuit_breaker.ts";
import { REFUND, RESET, TAKE } from "./_scripts.ts";

/** Options for {@linkcode RedisRateLimiter}. */
export interface RedisRateLimiterOptions extends RateOptions {
  /**
   * Begins each Redis key. Limiters with the same prefix share their buckets. Default:
   * `weft:rate:<burst>:<rate>:`.
   */
  prefix?: string;
  /** How long Redis has for each answer. Default 1,000. */
  timeout?: number;
  /** What a call does when Redis fails. Default "throw", a StoreError. */
  onStoreError?: "throw" | "allow" | "deny";
}

const OWNER = "RedisRateLimiter";
const ACTIONS = {
  checkpoint: "pass a checkpoint",
  decide: "decide",
  getRemaining: "get the remaining tokens",
};
const WAIT_TARGET = { owner: OWNER };
/** A waiter asks again at least this often, so that it sees a `reset()` by another process. */
const MAX_RETRY_DELAY = 250;
/** The `retryAfter` of a refusal that `onStoreError` made. */
const RETRY_AFTER_FAILURE = 1000;

/** Tokens that Redis took, and the time at which we asked for them. */
interface Taken {
  count: number;
  since: number;
}

/** The calls of `acquire` that wait for one key, and the sum of the tokens that they ask for. */
interface Waiters {
  readonly queue: PollingQueue<number, Taken>;
  reserved: number;
}

/**
 * A leaky bucket for each key in Redis, on Redis's clock: one budget for every process. A check is
 * one script and one round trip, and is charged once even if the client sends it twice. Once a call
 * has found Redis down, calls are answered at once by `onStoreError` until it is back.
 *
 * Every method is an interruption point. An interrupted call returns at once, and the tokens that
 * Redis then turns out to have taken for it are given back.
 *
 * ```ts
 * import { type RedisClient, RedisRateLimiter } from "@weft/weft/rate-limit/redis";
 *
 * async function mayLogIn(client: RedisClient, user: string) {
 *   const limiter = new RedisRateLimiter(client, { burst: 5, rate: 0.1, prefix: "login:" });
 *   return (await limiter.decide(user)).granted;
 * }
 * ```
 */
export class RedisRateLimiter implements RateLimiter {
  readonly #rule: BucketRule;
  readonly #scripts: CircuitBreaker;
  readonly #prefix: string;
  readonly #onStoreError: string;
  readonly #argsForOne: string[];
  readonly #waiters = new Map<string, Waiters>();
  /** How many a key may take at once. */
  readonly burst: number;
  /** How many a second come back. */
  readonly rate: number;

  static {
    markThreadBound(this, "create one on the other thread");
  }

  /** Creates a limiter on a connected client, which it neither blocks nor closes. */
  constructor(client: SupportedRedisClient, options: RedisRateLimiterOptions) {
    const action = `create ${OWNER}`;
    const { burst, rate } = this.#rule = new BucketRule(action, options);
    const { prefix = `weft:rate:${burst}:${rate}:`, timeout = 1000, onStoreError = "throw" } =
      options;
    if (typeof prefix !== "string") {
      throw new TypeError(mismatch(action, "prefix", "a string", prefix));
    }
    if (!["throw", "allow", "deny"].includes(onStoreError)) {
      const expected = '"throw", "allow" or "deny"';
      throw new RangeError(mismatch(action, "onStoreError", expected, onStoreError));
    }
    const connection = Connection.of(action, "client", client);
    connection.checkPrefix(action, prefix);
    checkDuration(action, "timeout", timeout);
    this.#scripts = new CircuitBreaker(new ScriptRunner(connection, timeout));
    this.#prefix = prefix;
    this.#onStoreError = onStoreError;
    this.#argsForOne = [`${rate}`, `${burst}`];
    this.burst = burst;
    this.rate = rate;
  }

  /** Takes up to `count` (default 1) and returns how many it took: 0 means limited. */
  checkpoint(key: string, count: number = 1): Promise<number> {
    return this.#check("checkpoint", key, 1, count, (room, storeError) => {
      const taken = shareOf(room, 1, count);
      if (taken === 0 && hasObservers) this.#noteRefusal(storeError);
      return taken;
    });
  }

  /**
   * Takes all of `count` (default 1) or nothing, and says when to try again. A refusal costs
   * nothing. A decision that `onStoreError` made carries the error as `storeError`.
   */
  decide(key: string, count: number = 1): Promise<RateDecision> {
    return this.#check("decide", key, count, count, (room, storeError) => {
      const decision = this.#rule.decision(room, count);
      if (!decision.granted && hasObservers) this.#noteRefusal(storeError);
      if (storeError === undefined) return decision;
      if (!decision.granted && count <= this.burst) decision.retryAfter = RETRY_AFTER_FAILURE;
      return { ...decision, storeError };
    });
  }

  /**
   * Waits until it can take `count` (default 1, at most `burst`). This object's waiters for a key
   * are served in order of arrival, and before its other calls. An interrupted call keeps no token.
   * If Redis fails it resolves under "allow", and otherwise throws StoreError.
   */
  async acquire(key: string, options?: WaitOptions & { count?: number }): Promise<void> {
    const count = options?.count === undefined ? 1 : options.count;
    this.#rule.checkAcquire(key, count);
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    const waiters = this.#waiters.get(key) ?? this.#newWaiters(key);
    waiters.reserved += count;
    try {
      if (await waiters.queue.wait(count, options) !== undefined) return;
    } catch (error) {
      if (error instanceof StoreError && this.#onStoreError === "allow") return;
      throw error;
    } finally {
      waiters.reserved -= count;
    }
    return failed(timeoutError(`${OWNER}.acquire timed out`));
  }

  /** How many `key` could take now. If Redis fails: `burst` under "allow", 0 under "deny". */
  getRemaining(key: string): Promise<number> {
    return this.#check("getRemaining", key, 0, 0, wholeOf);
  }

  /**
   * Refills the bucket of one key; an interrupted call may have done so. If Redis fails it throws
   * StoreError, whatever `onStoreError` says.
   */
  async reset(key: string): Promise<void> {
    checkRequest("reset", key);
    const rejection = earlyRejection(undefined);
    if (rejection !== undefined) return rejection;
    const wait = suspend<void>({ name: "reset", isExternal: true }, undefined, WAIT_TARGET);
    this.#scripts.run(RESET, this.#keyOf(key), []).then(() => {
      this.#waiters.get(key)?.queue.retryNow();
      wait.wake();
    }, (error) => wait.fail(error));
    await wait.promise;
  }

  /**
   * Runs `#take` as an interruption point. `resultOf` makes the result from the room in the bucket
   * or, if Redis fails, from the room that `onStoreError` assumes.
   */
  #check<R>(
    name: keyof typeof ACTIONS,
    key: string,
    least: number,
    most: number,
    resultOf: (room: number, storeError?: StoreError) => R,
  ): Promise<R> {
    try {
      checkRequest(ACTIONS[name], key, name === "getRemaining" ? 1 : most);
    } catch (error) {
      return failed(error);
    }
    const rejection = earlyRejection(undefined);
    if (rejection !== undefined) return rejection;
    const waiters = this.#waiters.get(key);
    const reserved = waiters?.queue.isBlocked ? waiters.reserved : 0;
    const since = realClock.now();
    const reply = this.#take(key, least, most, reserved, since);
    const byPolicy = (error: StoreError) =>
      resultOf(this.#onStoreError === "allow" ? this.burst : 0, error);
    const throws = this.#onStoreError === "throw";
    if (currentFiber() === undefined && currentLimits().length === 0) {
      // Outside a fiber no wait is needed: nothing can interrupt the call, and the round trip has
      // already given the event loop a turn.
      return reply.then(
        (room) => resultOf(Number(room)),
        (error) => throws ? failed(error) : completed(byPolicy(error)),
      );
    }
    const wait = suspend<R>({ name, isExternal: true }, undefined, WAIT_TARGET);
    reply.then((room) => {
      if (wait.wake(resultOf(Number(room)))) return;
      this.#refund(key, { count: shareOf(Number(room), least, most), since });
    }, (error) => throws ? wait.fail(error) : wait.wake(byPolicy(error)));
    return wait.promise;
  }

  /**
   * Takes tokens, but none of those `reserved` for waiters. Resolves with the room that it found.
   */
  #take(key: string, least: number, most: number, reserved: number, now: number): Promise<unknown> {
    const args = least === 1 && most === 1 && reserved === 0
      ? this.#argsForOne
      : [this.rate, this.burst - reserved, least, most].map(String);
    return this.#scripts.run(TAKE, this.#keyOf(key), args, now);
  }

  async #refund(key: string, { count, since }: Taken): Promise<void> {
    // Tokens that have leaked back since may be in use by others, so only the rest is refunded.
    const left = this.#rule.usedAt(count, since, realClock.now());
    if (left === 0) return;
    const args = [`${this.rate}`, `${left}`];
    // If the refund fails, the tokens still come back at the bucket's rate.
    await this.#scripts.run(REFUND, this.#keyOf(key), args).catch(() => {});
  }

  #newWaiters(key: string): Waiters {
    const queue = new PollingQueue<number, Taken>({
      owner: OWNER,
      name: "acquire",
      script: TAKE,
      batchSize: 1,
      attempt: async ([count]) => {
        const since = realClock.now();
        const room = Number(await this.#take(key, count, count, 0, since));
        const { granted, retryAfter } = this.#rule.decision(room, count);
        const results = granted ? [{ count, since }] : [];
        return { results, retryAfter: Math.min(retryAfter, MAX_RETRY_DELAY) };
      },
      undo: (taken) => this.#refund(key, taken),
      onEmpty: () => this.#waiters.delete(key),
    });
    const waiters = { queue, reserved: 0 };
    this.#waiters.set(key, waiters);
    return waiters;
  }

  #keyOf(key: string): string {
    return this.#prefix + hashTag(key);
  }

  #noteRefusal(storeError: StoreError | undefined): void {
    const { burst, rate } = this;
    noteRefusal({ limiter: OWNER, burst, rate, isStoreError: storeError !== undefined });
  }
}
