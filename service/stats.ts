/** What `Service.stats()` returns. `started`, `failed` and `completed` only grow. */
export interface ServiceStats {
  /** The service's fibers. Each request and each task has one too. */
  fibers: {
    /** Those that have not ended, which is `Service.size`. */
    alive: number;
    /** Those that wait only for their turn. */
    ready: number;
    /** All that were ever made on this service. */
    started: number;
    /** Those that ended by throwing anything but their own interruption, joined or not. */
    failed: number;
  };
  /** The tasks of `async()` and `asyncModule()`. */
  tasks: {
    /** Those that wait for a worker. */
    queued: number;
    /** Those that a worker has taken, and has not finished. */
    running: number;
    /** Those that ran and have ended, however they did. One that was dropped unstarted is not. */
    completed: number;
    /** The pool's live threads. */
    workers: number;
  };
}
