/**
 * A work channel on a Redis stream: one queue for every process.
 *
 * @module
 */
export * from "../../_redis/redis_client.ts";
export * from "./redis_channel.ts";
export * from "./types.ts";
