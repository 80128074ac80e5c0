/** A leaky bucket for each key. */
export interface RateOptions {
  /** How many a key may take at once. */
  burst: number;
  /** How many a second come back. */
  rate: number;
}

/** A limiter's answer. */
export interface RateDecision {
  /** Whether all that was asked for was taken. A refusal takes nothing. */
  granted: boolean;
  /** How many could be taken now. */
  remaining: number;
  /** Milliseconds until the same request could be granted; 0 if it was. */
  retryAfter: number;
  /** Present only if the limiter's store failed, and its `onStoreError` made this decision. */
  storeError?: Error;
}

/** What `rateLimit()` needs of a limiter. */
export interface RateLimiter {
  /** How many a key may take at once. */
  readonly burst: number;
  /** How many a second come back. */
  readonly rate: number;
  /** Takes all of `count` (default 1) or nothing, and says when to try again. */
  decide(key: string, count?: number): RateDecision | Promise<RateDecision>;
}
