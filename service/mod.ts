/**
 * Services, fibers, interruption, time, scheduling and threads.
 *
 * @module
 */
import { defineEntry } from "./threads/spawn.ts";

export * from "./current_service.ts";
export {
  type FiberInfo,
  FiberInterruptedError,
  type FiberOptions,
  type FiberState,
  ServiceStoppedError,
  TimeoutError,
  type WaitOptions,
  WorkerError,
} from "./_core/mod.ts";
export { Fiber } from "./fiber.ts";
export { FiberGroup, type FiberGroupOptions } from "./fiber_group.ts";
export * from "./fiber_local.ts";
export * from "./interruptible.ts";
export * from "./interval.ts";
export * from "./map_concurrent.ts";
export * from "./scheduling.ts";
export * from "./scope.ts";
export { Service, type ServiceOptions, type StopOptions } from "./service.ts";
export * from "./sleep.ts";
export * from "./this_fiber.ts";
export * from "./start_threads.ts";
export type * from "./stats.ts";
export type * from "./task.ts";
export * from "./thread_id.ts";
export * from "./with_timeout.ts";
export { Continuation, continueWith, transfer } from "./threads/spawn.ts";

// The import also puts the threads' entry in the module graph, so that it is packed and bundled.
defineEntry(() => import("./_worker_main.ts"), import.meta.url);
