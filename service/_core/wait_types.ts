// What a primitive tells the core about its waits.
import type { TimerKind } from "./clock.ts";
import type { FiberCore } from "./fiber_core.ts";
import type { HoldGroup } from "./keep_alive.ts";
import type { AnyWait } from "./wait.ts";

/** What is the same for every wait of one method. It is woken with a `T` and resolves to an `R`. */
export interface WaitKind<T, R = T> {
  /** The method, as `dump()` and errors show it after the target's `owner`. */
  readonly name: string;
  /** Makes the caller's result, or throws the caller's error. Default: the value itself. */
  readonly convert?: (value: T) => R;
  /** The result on timeout. Default: reject with TimeoutError. */
  readonly onTimeout?: () => R;
  /** What its timer is for. Default: a timeout. */
  readonly timer?: TimerKind;
  /** A timer of its target will end it, so a simulation does not take it for starved. */
  readonly isTimed?: boolean;
  /** Something outside the fibers (a socket, a thread) ends it, so it is never a deadlock. */
  readonly isExternal?: boolean;
}

/** Where a wait waits. */
export interface WaitTarget {
  /** The class that `dump()` names. */
  readonly owner?: string;
  /** What a wait here is about, for the stack of its timeout: a URL or key, with no credentials. */
  readonly about?: string;
  /** Every wait here is external, whatever its kind. */
  readonly isExternal?: boolean;
  /**
   * Makes a wait here keep the process alive, as a hold of this group, which is mostly `ALWAYS`. It
   * is for a target that the runtime does not know of, such as shared memory; a socket keeps the
   * process alive by itself.
   */
  readonly keepsAlive?: HoldGroup;
  /** The fiber that stands in the way. */
  holder?(): FiberCore | undefined;
  /** For the search for deadlocks: all that stand in the way, if `holder` is only one of them. */
  holders?(): Iterable<FiberCore | undefined>;
  /** Whether a wait ends when one of the holders is done. Default: it needs them all. */
  readonly isAnyHolderEnough?: boolean;
  /** The wait that alone holds back a waiter who brought `data`, and whom the holders would admit. */
  queuedBehind?(data: unknown): Pick<AnyWait, "fiber" | "isLimited"> | undefined;
  /** Called when a wait was interrupted, aborted or timed out, after it has left its queue. */
  withdrawn?(reason: unknown): void;
}
