import type { FiberCore } from "../fiber_core.ts";
import type { WaitTarget } from "../wait_types.ts";
import type { CallSite } from "./call_site.ts";
import type { PromiseKind } from "./foreign_awaits.ts";
import type { OpenAwaits } from "./open_awaits.ts";

/** Whoever cancels a fiber when the waits for its work are withdrawn, as a scope does. */
export interface FiberOwner {
  /** Whether a timeout or a signal will withdraw all those waits. */
  readonly isLimited: boolean;
}

/** Where and when a wait began. */
export interface WaitTrace {
  readonly site: CallSite;
  readonly since: number;
}

/** What is recorded of one fiber while `diagnostics` is on. */
export class FiberTrace {
  readonly fiber: FiberCore;
  /** Where it was started. For a request, where the route was added. */
  readonly origin: CallSite | undefined;
  readonly madeAt: number;
  /** Its latest wait, which is the last place where it is known to have been. */
  lastWait: CallSite | undefined;
  owner: FiberOwner | undefined;
  /** What keeps it from starting: the limit of its group. */
  heldBackBy: WaitTarget | undefined;
  /** What is known of the promises that it has made. See `foreign_awaits.ts`. */
  readonly kinds: WeakMap<object, PromiseKind> = new WeakMap();
  /** The promises that it awaits and that may be foreign. */
  awaited: OpenAwaits | undefined;
  /** The last round in which it ran, for how long, and when that was over. See `turns.ts`. */
  round = 0;
  busy = 0;
  ranUntil = 0;

  constructor(fiber: FiberCore, origin: CallSite | undefined) {
    this.fiber = fiber;
    this.origin = origin;
    this.madeAt = fiber.clock.now();
  }
}
