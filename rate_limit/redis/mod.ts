/**
 * A rate limiter on Redis: one budget for every process.
 *
 * @module
 */
export * from "../../_redis/redis_client.ts";
export * from "./redis_rate_limiter.ts";
