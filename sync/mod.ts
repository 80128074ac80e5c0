/**
 * Locks, condition variables, events, semaphores, barriers and futures. All are fair, and a wait
 * that is interrupted or times out takes nothing.
 *
 * @module
 */
export * from "./auto_reset_event.ts";
export * from "./barrier.ts";
export * from "./condition_variable.ts";
export * from "./count_down_event.ts";
export * from "./future.ts";
export * from "./lockable.ts";
export * from "./manual_reset_event.ts";
export * from "./mutex.ts";
export * from "./once.ts";
export * from "./rw_lock.ts";
export * from "./semaphore.ts";
export * from "./thread_mutex.ts";
export * from "./unique_lock.ts";
