// The door of the threads for the public faces in `service/`: what starts threads, and what runs on
// them. It is apart from `mod.ts` so that a program which only uses a lock does not load the pool.
export { Continuation, continueWith } from "./continuation.ts";
export { Pool } from "./pool/pool.ts";
export { type Code, Task } from "./pool/task.ts";
export type { PoolSize } from "./pool/worker_set.ts";
export { transfer } from "./serializer/transfer.ts";
export { sourceOf, SourceRunner } from "./source.ts";
export type { ThreadSetup } from "./thread.ts";
export { ThreadSet } from "./thread_set.ts";
export { runThread } from "./worker/main.ts";
export { call as callParent, isCallback, post as postToParent } from "./worker/parent.ts";
