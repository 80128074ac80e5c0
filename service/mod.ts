/**
 * Services, fibers, interruption, time, scheduling and threads.
 *
 * @module
 */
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
export * from "./interruptible.ts";
export * from "./scheduling.ts";
export * from "./scope.ts";
export { Service, type ServiceOptions, type StopOptions } from "./service.ts";
export * from "./sleep.ts";
export * from "./this_fiber.ts";
export { Continuation, continueWith } from "./threads/continuation.ts";
export * from "./threads/start_threads.ts";
export type * from "./threads/task.ts";
export * from "./threads/thread_id.ts";
export { transfer } from "./threads/transfer.ts";
