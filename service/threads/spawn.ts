// The door of the threads for the public faces in `service/`: what starts threads. It is apart from
// `mod.ts` so that a program which only uses a lock does not load the pool.
export { Continuation, continueWith } from "./continuation.ts";
export { defineEntry } from "./entry.ts";
export { Pool } from "./pool/pool.ts";
export { type Code, Task } from "./pool/task.ts";
export type { PoolSize } from "./pool/worker_set.ts";
export { transfer } from "./serializer/transfer.ts";
export { setSharedLoaders } from "./shared/registry.ts";
export { sourceOf, SourceRunner } from "./source.ts";
export { ThreadSet } from "./thread_set.ts";
