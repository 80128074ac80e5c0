/**
 * Channels, broadcast, watch and `select`. A value is delivered exactly once, whatever is
 * interrupted or times out.
 *
 * @module
 */
export * from "./bounded_channel.ts";
export * from "./broadcast.ts";
export * from "./channel.ts";
export * from "./rendezvous_channel.ts";
export * from "./select.ts";
export * from "./thread_channel.ts";
export * from "./unbounded_channel.ts";
export * from "./watch.ts";
