import { type AbortWatcher, unwatchAbort, watchAbort } from "./abort.ts";
import type { Clock, Timer } from "./clock.ts";
import { type Context, context, currentFiber } from "./context.ts";
import type { FiberCore } from "./fiber_core.ts";
import { isOnly } from "./interruptions.ts";
import { timeoutError } from "./locate.ts";
import { currentClock } from "./real_clock.ts";
import { cameOut, expectUnhandled } from "./unhandled.ts";
import type { WaitLimits } from "./wait_limits.ts";
import { expiryOf, type WaitOptions } from "./wait_options.ts";

/**
 * The limit of one `withTimeout` block. It takes the fiber's place in the async context while the
 * body runs, so it reaches the waits that the body opens and none of the fiber's others.
 */
export class TimeLimit implements Context, AbortWatcher {
  readonly clock: Clock = currentClock();
  /** The limit of the block around this one. */
  readonly outer: TimeLimit | undefined = currentLimit();
  readonly #fiber = currentFiber();
  /** The open waits of this block, and of the blocks inside it. */
  #waits: Set<WaitLimits> | undefined;
  #timer: Timer | undefined;
  #signal: AbortSignal | undefined;
  #hasEnded = false;
  #hasExpired = false;
  /** The TimeoutErrors that it has given to waits. */
  #errors: WeakSet<object> | undefined;
  /** How many `disableInterruption()` inside the block hold it off. */
  #disablers = 0;

  constructor(options: WaitOptions) {
    const time = expiryOf(options, this.clock);
    this.#signal = options.signal;
    this.#hasExpired = time === -Infinity || options.signal?.aborted === true;
    if (this.#hasExpired) return;
    if (options.signal !== undefined) watchAbort(options.signal, this);
    if (time === Infinity) return;
    // It can end only waits, so they keep the process alive for it.
    this.#timer = this.clock.setUnrefedTimer(time, () => this.#expire());
  }

  get fiber(): FiberCore | undefined {
    return this.#fiber?.fiber;
  }

  /** Callbacks that an ended block left behind are under the limits around it. */
  get limit(): TimeLimit | undefined {
    let limit: TimeLimit | undefined = this as TimeLimit;
    while (limit !== undefined && limit.#hasEnded) limit = limit.outer;
    return limit;
  }

  /** Whether a timer will end the waits of the block, if nothing else does. */
  get isTimed(): boolean {
    return this.#timer !== undefined && !this.clock.isVirtual;
  }

  /** Whether its timer or its signal may yet end the waits of the block. */
  get canExpire(): boolean {
    if (this.#hasEnded || this.#disablers > 0) return false;
    return this.#timer !== undefined || this.#signal !== undefined;
  }

  /** Whether the waits of the block have to throw now. */
  get isInForce(): boolean {
    return this.#hasExpired && this.#disablers === 0 && !this.#hasEnded;
  }

  /** Calls `body` inside the block. */
  run<T>(body: () => T): T {
    return context.enter(context.frameWith(this), body);
  }

  waitOpened(wait: WaitLimits): void {
    (this.#waits ??= new Set()).add(wait);
  }

  waitSettled(wait: WaitLimits): void {
    this.#waits?.delete(wait);
  }

  /** Called with the error on which the block ends. */
  failedWith(error: unknown): void {
    if (this.#errors?.has(error as object)) cameOut(error);
  }

  end(): void {
    this.#hasEnded = true;
    this.#clear();
  }

  expireIfDue(): void {
    if (this.#timer !== undefined && this.#timer.rank <= this.clock.now()) this.#expire();
  }

  aborted(): void {
    this.#expire();
  }

  /** Adds to the count of disablers, or takes from it. */
  disable(change: 1 | -1): void {
    this.#disablers += change;
    this.#withdrawWaits();
  }

  /** The error for a wait that the limit ends. */
  errorFor(name: string, about?: string): unknown {
    if (this.#signal?.aborted) {
      expectUnhandled();
      return this.#signal.reason;
    }
    const error = timeoutError(`${name} timed out: the limit of withTimeout() has passed`, about);
    expectUnhandled(error);
    (this.#errors ??= new WeakSet()).add(error);
    return error;
  }

  /** Whether the error, or all that it wraps, came from this limit, one around it or the fiber. */
  hasThrown(error: unknown): boolean {
    return isOnly((each) => this.#isOurs(each) || this.#fiber?.hasThrown(each) === true, error);
  }

  #isOurs(error: unknown): boolean {
    for (let limit: TimeLimit | undefined = this as TimeLimit; limit; limit = limit.outer) {
      if (limit.#errors?.has(error as object)) return true;
      if (limit.#hasExpired && limit.#signal?.aborted && limit.#signal.reason === error) {
        return true;
      }
    }
    return false;
  }

  #expire(): void {
    this.#hasExpired = true;
    // If the time came first, a later abort does not change the error.
    const signal = this.#signal?.aborted ? this.#signal : undefined;
    this.#clear();
    this.#signal = signal;
    this.#withdrawWaits();
  }

  #clear(): void {
    if (this.#timer !== undefined) this.clock.clearTimer(this.#timer);
    this.#timer = undefined;
    if (this.#signal !== undefined) unwatchAbort(this.#signal, this);
    this.#waits?.forEach((wait) => wait.blocksChanged());
  }

  #withdrawWaits(): void {
    if (!this.isInForce || this.#waits === undefined) return;
    // Newest first, so that withdrawing one never grants another that stands behind it.
    for (const { wait } of [...this.#waits].reverse()) {
      wait.cancel(this.errorFor(wait.name, wait.target?.about));
    }
  }
}

/** The limit of the innermost `withTimeout` block that the running code is in. */
export function currentLimit(): TimeLimit | undefined {
  return context.get()?.limit;
}

/** That limit and those around it, from the inside out. */
export function currentLimits(): TimeLimit[] {
  const limits = [];
  for (let limit = currentLimit(); limit !== undefined; limit = limit.outer?.limit) {
    limits.push(limit);
  }
  return limits;
}

/** Throws what an interruption point owes: the fiber's interruption, or the error of a limit. */
export function interruptionPoint(): void {
  const current = context.get();
  if (current === undefined) return;
  current.fiber?.interruptionPoint();
  for (let limit = current.limit; limit !== undefined; limit = limit.outer) {
    if (limit.isInForce) throw limit.errorFor("A call");
  }
}
