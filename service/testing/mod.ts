/**
 * Runs fibers on virtual time and in seeded orders, so that a test finds races and deadlocks and
 * replays them. Sockets, threads and native timers are not simulated.
 *
 * @module
 */
export * from "./deadlock_error.ts";
export * from "./explore.ts";
export * from "./simulate.ts";
