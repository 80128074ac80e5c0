/**
 * Rate limiters with a leaky bucket for each key.
 *
 * @module
 */
export type * from "./rate_limiter.ts";
export * from "./memory_rate_limiter.ts";
export * from "./thread_rate_limiter.ts";
