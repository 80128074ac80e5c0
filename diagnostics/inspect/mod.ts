/**
 * A live page that shows a service's fibers, stalls, deadlocks and load.
 *
 * @module
 */
export * from "./inspector.ts";
