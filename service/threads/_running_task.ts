/** The task that this thread runs, if it is a worker of a pool. */
export const runningTask: {
  /** Passes on an interruption that the calling thread has left in shared memory. */
  probe?: () => void;
} = {};
