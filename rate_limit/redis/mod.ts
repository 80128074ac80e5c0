/**
 * A rate limiter on Redis: one budget for every process.
 *
 * @module
 */
export * from "../../service/redis/redis_client.ts";
export * from "./redis_rate_limiter.ts";
