// The door of the threads for the authors of primitives: all that an object needs in order to be
// shared between threads. It loads nothing that starts a thread; that is behind `spawn.ts`.
export { deserialize } from "./serializer/deserialize.ts";
export { fromBytes } from "./serializer/format.ts";
export { serializeToBytes } from "./serializer/serialize.ts";
export { isAlive, SELF } from "./shared/liveness.ts";
export { Monitor } from "./shared/monitor.ts";
export { defineShared, sharedMemory } from "./shared/registry.ts";
export { SharedWaitQueue } from "./shared/shared_wait_queue.ts";
