// The one way to wait. Every waiting call has this shape, and keeps the five guarantees by it:
//
//   return earlyRejection(options) ?? (tryNow() ? completed(result) : queue.wait(KIND, options));
import { context, currentFiber } from "./context.ts";
import type { WaitTrace } from "./diagnostics/fiber_trace.ts";
import { Entry } from "./entry.ts";
import type { FiberCore } from "./fiber_core.ts";
import { isUnlocated, throwLocated, timeoutError } from "./locate.ts";
import { currentClock } from "./real_clock.ts";
import { currentLimit } from "./time_limit.ts";
import { checkSliceNext, nextTurn, sliceIsOver, turnIsPending } from "./time_slice.ts";
import { WaitLimits } from "./wait_limits.ts";
import { expiryOf, UNINTERRUPTIBLE, type WaitOptions } from "./wait_options.ts";
import type { WaitKind, WaitTarget } from "./wait_types.ts";

/** The reason that a target is given for a timeout which the call reports in its result. */
const EXPIRED = Symbol("expired");

// The stages of a wait.
const OPEN = 0;
const SHIELDED = 1;
const GRANTED = 2;
const FAILED = 3;
const CANCELLED = 4;

function ignore(): void {}

let takenResolve: (value: unknown) => void;
/** One executor for all, where a closure would be allocated for each wait. */
function takeResolve(resolve: (value: never) => void): void {
  takenResolve = resolve as (value: unknown) => void;
}

/** A wait as its fiber sees it, whatever it waits for. */
export type AnyWait = Wait<never, unknown, unknown>;

/**
 * One suspended call. It is settled synchronously and exactly once, by `wake` or by `withdraw`,
 * so a grant and a cancellation cannot cross. The caller learns of it when its fiber is resumed.
 */
export class Wait<T, R = T, D = undefined> extends Entry<T, D> {
  readonly #kind: WaitKind<unknown, unknown>;
  readonly #resolve: (value: unknown) => void;
  #stage = OPEN;
  #limits: WaitLimits | undefined;
  readonly promise: Promise<R>;
  readonly target: WaitTarget | undefined;
  /** The waiting fiber; undefined outside one, and from when it ends. */
  fiber: FiberCore | undefined;
  /** Links in the fiber's list of open waits; `older` then serves its list of settled ones. */
  older: AnyWait | undefined;
  newer: AnyWait | undefined;
  /** Only `diagnostics` adds this field, so that other waits are smaller. */
  declare trace: WaitTrace | undefined;

  /**
   * The caller has checked `earlyRejection()`, and calls `begin()` once the wait is in its place.
   */
  constructor(kind: WaitKind<T, R>, target: WaitTarget | undefined, data: D) {
    super(data);
    this.#kind = kind as WaitKind<unknown, unknown>;
    this.target = target;
    this.promise = new Promise<R>(takeResolve);
    this.#resolve = takenResolve;
    this.fiber = currentFiber();
    this.fiber?.waitOpened(this as AnyWait);
  }

  get isOpen(): boolean {
    return this.#stage <= SHIELDED;
  }

  get isInterruptible(): boolean {
    return this.#stage === OPEN;
  }

  get isGranted(): boolean {
    return this.#stage === GRANTED;
  }

  get hasTimer(): boolean {
    if (this.#kind.isTimed) return true;
    return this.#limits?.timer !== undefined || this.#limits?.blocks !== undefined;
  }

  /** Whether a timer or a signal will end it, if nothing else does. */
  get isLimited(): boolean {
    return this.#kind.isTimed === true || this.#limits?.canExpire === true;
  }

  /** True for an open wait only while its signal is still telling others. */
  get isAborted(): boolean {
    return this.#limits?.signal?.aborted === true;
  }

  get isExternal(): boolean {
    return this.#kind.isExternal === true || this.target?.isExternal === true;
  }

  get name(): string {
    const owner = this.target?.owner;
    return owner === undefined ? this.#kind.name : `${owner}.${this.#kind.name}`;
  }

  /** Applies the options. If their time has passed, the wait is over when this returns. */
  begin(options: WaitOptions | undefined): Promise<R> {
    if (options === UNINTERRUPTIBLE) this.#stage = SHIELDED;
    else if (options !== undefined) this.#limit(options);
    if (this.isInterruptible && currentLimit() !== undefined) this.#ensureLimits().enterBlocks();
    const group = this.target?.keepsAlive;
    if (group !== undefined && this.isOpen) this.#ensureLimits().holdProcess(group);
    if (this.#limits !== undefined && this.fiber?.service.isAbandoned) this.unref();
    return this.promise;
  }

  #limit(options: WaitOptions): void {
    const time = expiryOf(options, currentClock());
    if (time === -Infinity) {
      // Such a wait is a way to yield, as in `sleepFor(0)`.
      checkSliceNext();
      return this.#expire();
    }
    if (options.signal !== undefined) this.#ensureLimits().watch(options.signal);
    if (time === Infinity) return;
    // What outlived stop() gets no polling, which would keep the process alive.
    const kind = this.fiber?.service.isAbandoned ? "delay" : this.#kind.timer;
    this.#ensureLimits().setTimer(time, () => this.#expire(), kind);
  }

  #ensureLimits(): WaitLimits {
    return this.#limits ??= new WaitLimits(this as AnyWait);
  }

  /** Lets the process exit although this wait is open. */
  unref(): void {
    this.#limits?.unref();
  }

  /** Grants the wait. False if it was over already. */
  override wake(value: T): boolean {
    if (!this.isOpen) return false;
    const convert = this.#kind.convert;
    let result: unknown = value;
    try {
      if (convert !== undefined) result = convert(value);
    } catch (error) {
      return this.fail(error);
    }
    this.#settle(GRANTED, result);
    return true;
  }

  /** Ends the wait with an error from its target. False if it was over already. */
  override fail(error: unknown): boolean {
    if (!this.isOpen) return false;
    this.#settle(FAILED, error);
    return true;
  }

  /** Ends the wait as if it had not happened, and tells its target. */
  withdraw(reason: unknown): void {
    if (this.fail(reason)) this.target?.withdrawn?.(reason);
  }

  /** Withdraws the wait along with others, of which the caller may be awaiting only one. */
  cancel(reason: unknown): void {
    if (!this.isOpen) return;
    this.#settle(CANCELLED, reason);
    this.target?.withdrawn?.(reason);
  }

  #expire(): void {
    const onTimeout = this.#kind.onTimeout;
    if (onTimeout === undefined) {
      return this.withdraw(timeoutError(`${this.name} timed out`, this.target?.about));
    }
    this.#settle(GRANTED, onTimeout());
    this.target?.withdrawn?.(EXPIRED);
  }

  #settle(stage: number, outcome: unknown): void {
    this.#stage = stage;
    this.leave();
    // The queue is done with `data`, so the outcome takes its place.
    (this as { data: unknown }).data = outcome;
    this.#limits?.clear();
    if (this.fiber !== undefined) this.fiber.waitSettled(this as AnyWait);
    else if (turnIsPending() || sliceIsOver()) nextTurn().then(() => this.deliver());
    else this.deliver();
  }

  /** Settles the promise. */
  deliver(): void {
    const outcome: unknown = this.data;
    if (this.#stage === GRANTED) return this.#resolve(outcome);
    if (isUnlocated(outcome)) return this.#rejectLocated(outcome);
    this.#markHandled();
    // Rejecting through a thenable spares every parked wait a `reject` function.
    this.#resolve({ then: (_: unknown, reject: (error: unknown) => void) => reject(outcome) });
  }

  /** Rejects from a promise callback in the caller's context, where its frames can be seen. */
  #rejectLocated(error: Error): void {
    const reject = () => {
      try {
        throwLocated(error);
      } finally {
        // Only now, because a second handler would have hidden the frames.
        this.#markHandled();
      }
    };
    const frame = context.frameWith(this.#limits?.blocks?.[0] ?? this.fiber);
    // The first callback only passes the time until `promise` has been tied to the second.
    context.enter(frame, () => this.#resolve(Promise.resolve().then(ignore).then(reject)));
  }

  #markHandled(): void {
    if (this.#stage === CANCELLED) this.promise.catch(ignore);
  }
}

/** Opens a wait that is in no queue: its opener keeps it, and wakes it. */
export function suspend<T, R = T>(
  kind: WaitKind<T, R>,
  options: WaitOptions | undefined,
  target?: WaitTarget,
): Wait<T, R> {
  const wait = new Wait(kind, target, undefined);
  wait.begin(options);
  return wait;
}
