/**
 * A work channel on a Redis stream: one queue for every process.
 *
 * @module
 */
export * from "../../service/redis/redis_client.ts";
export * from "./redis_channel.ts";
