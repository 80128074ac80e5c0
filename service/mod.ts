/**
 * Services, fibers, interruption, time, scheduling and threads.
 *
 * @module
 */
export * from "./errors.ts";
export { Fiber, type FiberInfo, type FiberOptions, type FiberState } from "./fiber.ts";
export { FiberGroup, type FiberGroupOptions } from "./fiber_group.ts";
export * from "./interruptible.ts";
export * from "./scheduling.ts";
export * from "./scope.ts";
export { getCurrentService, Service, type ServiceOptions, type StopOptions } from "./service.ts";
export * from "./sleep.ts";
export * from "./this_fiber.ts";
export type { WaitOptions } from "./wait_options.ts";
