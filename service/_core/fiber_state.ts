// The state of a fiber, laid out to be small: a million fibers pay for every field.
import type { LinkedList, ListNode } from "../../_internal/linked_list.ts";
import type { Frame } from "../../_internal/runtime/async_variable.ts";
import type { FiberTrace } from "./diagnostics/fiber_trace.ts";
import type { Body, FiberCore } from "./fiber_core.ts";
import type { Locals } from "./locals.ts";

// The flags share one field.
export const STARTED = 1 << 0;
/** In the ready queue. */
export const READY = 1 << 1;
/** The body and the clean-up are over; it ends as soon as it is out of the ready queue. */
export const DONE = 1 << 2;
export const ENDED = 1 << 3;
export const THREW = 1 << 4;
export const INTERRUPTED = 1 << 5;
export const CANCELLED = 1 << 6;
/** Its waits hold an interruption that it will see when it resumes. */
export const DELIVERING = 1 << 7;
export const PINNED = 1 << 8;
export const DETACHED = 1 << 9;
/** Somebody has taken its outcome, so a failure needs no report. */
export const CLAIMED = 1 << 10;
/** It was `stop()` that cancelled it, as a root. */
export const STOPPED = 1 << 11;
/** A join has been given its outcome. */
export const COLLECTED = 1 << 12;
/** The bits from here up count the `disableInterruption()` that are in force. */
export const DISABLER = 1 << 13;

/** What few fibers need. It is a class so that all have one shape, which keeps reading it fast. */
export class Extras {
  priority = 0;
  /** Its place in the tree, which only `tree.ts` changes. */
  parent?: FiberCore;
  placeAmongSiblings?: ListNode<FiberCore>;
  children?: LinkedList<FiberCore>;
  /** How many times it has been told of its cancellation. */
  cancellationsSeen = 0;
  /** Its `FiberLocal` values, which only `locals.ts` changes. They outlast the fiber. */
  locals?: Locals;
  /** Set for a call of `mapConcurrent`, and for a job of `RedisChannel.consume`. */
  ownsWhatItAwaits = false;
  exitHooks?: LinkedList<() => unknown>;
  signal?: AbortSignal;
  /** Set while its service has `diagnostics`. */
  trace?: FiberTrace;
}

/** What a fiber needs only until it starts. */
export interface Launch {
  body: Body;
  args: unknown[];
  /** Made at creation, so that the fiber has its creator's AsyncLocalStorage values. */
  frame: Frame;
  /** Whether the body runs even if the fiber was cancelled before its start. */
  mustRun: boolean;
}
