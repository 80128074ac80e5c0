/** Options for `execute`. */
export interface FiberOptions {
  /** Shown by `dump()` and in errors. Default: the function's name, or `fiber-<id>`. */
  name?: string;
  /** Higher runs first under `PriorityOrder`. Default 0. */
  priority?: number;
  /** A pinned fiber cannot be detached. */
  pinned?: boolean;
  /** Cancels the fiber. */
  signal?: AbortSignal;
}

/** Where a fiber stands. One that awaits something other than Weft counts as `"running"`. */
export type FiberState = "ready" | "running" | "waiting" | "ended";

/** A live fiber, as `Service.dump()` shows it. */
export interface FiberInfo {
  /** The fiber's id. */
  id: number;
  /** The fiber's name. */
  name: string;
  /** The fiber's state. */
  state: FiberState;
  /** The fiber that it is cancelled with, such as the one that opened its scope. */
  parent?: number;
  /** Such as "Mutex.lock" or "BoundedChannel.pop". */
  waitingFor?: string;
  /** The fiber that holds the lock, or is being joined. */
  blockedBy?: number;
  /** With `diagnostics`: milliseconds in the present wait. */
  waitedFor?: number;
  /** With `diagnostics`: the stack of the call that waits, without Weft's own frames. */
  stack?: string;
}
