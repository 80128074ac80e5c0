import { checkInteger, checkObject, mismatch } from "../_internal/check.ts";
import type { RateDecision, RateOptions } from "./rate_limiter.ts";

/** A token that only rounding keeps from being whole counts as whole. */
export const SLACK = 1e-9;

/**
 * The arithmetic of every limiter. A bucket is two numbers: it held `used` tokens at time `at`, and
 * leaks from then on. Its room is `burst` less what it holds now.
 *
 * One number, the time when it is empty, would not do: at high rates a token is worth less than the
 * precision of a time since the epoch.
 */
export class BucketRule {
  readonly burst: number;
  readonly rate: number;

  constructor(action: string, options: RateOptions) {
    checkObject(action, "options", options, "{ burst: 10, rate: 1 }");
    const { burst, rate } = options;
    checkInteger(action, "burst", burst, 1);
    if (!Number.isFinite(rate) || rate <= 0) {
      throw new RangeError(mismatch(action, "rate", "a finite number above 0", rate));
    }
    this.burst = burst;
    this.rate = rate;
  }

  /** What a bucket holds at `now`. A clock that is behind `at` sees no leak. */
  usedAt(used: number, at: number, now: number): number {
    return now > at ? Math.max(0, used - (now - at) * this.rate / 1000) : used;
  }

  /** How long so many tokens take to come back. */
  timeFor(tokens: number): number {
    return tokens * 1000 / this.rate;
  }

  /** When `room` will have grown to `count`, rounded up to a microsecond. */
  retryAfter(room: number, count: number): number {
    if (count > this.burst) return Infinity;
    return Math.max(1, Math.ceil(this.timeFor(count - room - SLACK / 2) * 1000)) / 1000;
  }

  /** The answer to a request for all of `count` that met this much room. */
  decision(room: number, count: number): RateDecision {
    const whole = wholeOf(room);
    return whole >= count
      ? { granted: true, remaining: whole - count, retryAfter: 0 }
      : { granted: false, remaining: whole, retryAfter: this.retryAfter(room, count) };
  }

  /** A wait for more than `burst` would never end. */
  checkAcquire(key: string, count: number): void {
    checkRequest("acquire", key, count);
    if (count <= this.burst) return;
    throw new RangeError(mismatch("acquire", "count", `at most burst (${this.burst})`, count));
  }
}

/** The whole tokens in `room`, which is negative when more is promised to waiters than there is. */
export function wholeOf(room: number): number {
  return room > 0 ? Math.floor(room + SLACK) : 0;
}

/** What a request for `least` to `most` tokens gets of `room`. */
export function shareOf(room: number, least: number, most: number): number {
  const whole = wholeOf(room);
  return whole < least ? 0 : Math.min(whole, most);
}

export function checkRequest(action: string, key: string, count = 1): void {
  if (typeof key !== "string") throw new TypeError(mismatch(action, "key", "a string", key));
  if (count !== 1) checkInteger(action, "count", count, 1);
}
