import { threadId } from "node:worker_threads";

/** The running thread's number: 0 on the main thread, and never used for a second thread. */
export function getThreadId(): number {
  return threadId;
}
