import {
  currentFiber,
  FiberInterruptedError,
  isInterruptionOf,
  outside,
  realClock,
  suspend,
  type Timer,
  UNINTERRUPTIBLE,
  type Wait,
  type WaitOptions,
} from "../service/_core/mod.ts";
import { StoreError } from "./redis_client.ts";
import type { Script } from "./script.ts";

/** How long a call that has to end may still wait for Redis to say what became of it. */
const GRACE = 250;
const GRACE_WITHOUT_UNDO = 500;
/** A line that is not told when to try again does so after 1, 2, 4, … ms, up to this. */
const MAX_POLL_DELAY = 50;

/** What a line asks of Redis. Calls bring an `I` and get an `R`. */
export interface Operation<I, R> {
  /** The class and method that `dump()` names. */
  readonly owner: string;
  readonly name: string;
  /** The script that `attempt` runs, for the words of its errors. */
  readonly script: Script;
  readonly batchSize: number;
  /** Serves as many of the inputs as it can, from the first, in one round trip. */
  attempt(inputs: I[]): Promise<{ results: R[]; retryAfter?: number }>;
  /** Gives back what came for a call that had left. */
  undo?(result: R): Promise<unknown>;
  /** Called when the line has no call left and nothing under way. */
  onEmpty?(): void;
}

/** `value` is undefined if Redis had nothing for the call. */
type Outcome<R> = { value: R | undefined } | { error: unknown };

interface Waiter<I, R> {
  readonly input: I;
  readonly arrival: number;
  wait?: Wait<void, unknown>;
  outcome?: Outcome<R>;
  /** It is part of the attempt that is under way. */
  isSent: boolean;
}

/**
 * The calls of this process that wait for the same thing in Redis, in order of arrival. One attempt
 * at a time speaks for all, and none blocks the connection.
 */
export class PollingQueue<I, R> {
  readonly #operation: Operation<I, R>;
  readonly #waiters = new Set<Waiter<I, R>>();
  /** Those whose callers stay only for Redis's next answer. */
  readonly #leaving = new Set<Waiter<I, R>>();
  #arrivals = 0;
  /** The last arrival before the latest attempt that Redis turned away. */
  #triedUpTo = 0;
  /** Set by `end`. */
  #endResult: R | undefined;
  #timer: Timer | undefined;
  #pollDelay = 1;
  /** After an attempt that served nobody, the next speaks only for the first, to keep it small. */
  #isProbing = false;
  #polling: Promise<void> | undefined;
  /** Something changed since the last attempt began. */
  #hasChanged = false;
  /** Whether Redis has made the calls that are here wait. */
  isBlocked = false;

  constructor(operation: Operation<I, R>) {
    this.#operation = operation;
  }

  /** Resolves with the result, or undefined on timeout. The caller has checked `earlyRejection()`. */
  async wait(input: I, options: WaitOptions | undefined): Promise<R | undefined> {
    const { owner, name, undo } = this.#operation;
    const waiter: Waiter<I, R> = { input, arrival: ++this.#arrivals, isSent: false };
    this.#waiters.add(waiter);
    this.retryNow();
    let hasExpired = false;
    let lingers = false;
    const withdrawn = () => {
      // A call that need not wait succeeds even if its time has passed, so it gets one attempt.
      const isDueAttempt = hasExpired && waiter.arrival > this.#triedUpTo;
      lingers = isDueAttempt || (waiter.isSent && undo === undefined);
      if (lingers) this.#leaving.add(waiter);
      else this.#remove(waiter);
    };
    const kind = { name, isExternal: true, onTimeout: () => void (hasExpired = true) };
    try {
      await (waiter.wait = suspend<void>(kind, options, { owner, withdrawn })).promise;
    } catch (reason) {
      if (!lingers) throw reason;
      return resultAfterInterruption(reason, await this.#awaitLastAttempt(waiter));
    }
    const outcome = lingers ? await this.#awaitLastAttempt(waiter) : waiter.outcome;
    if (outcome !== undefined && "error" in outcome) throw outcome.error;
    return outcome?.value;
  }

  /** Has the line try again now. */
  retryNow(): void {
    this.#pollDelay = 1;
    if (this.#waiters.size > 0) this.#wake();
  }

  /** Ends every call with `result`, but for what cannot be undone, and waits for the attempt. */
  async end(result: R): Promise<void> {
    this.#endResult = result;
    for (const waiter of this.#waiters) {
      if (!waiter.isSent || this.#operation.undo !== undefined) {
        this.#settle(waiter, { value: result });
      }
    }
    await this.#polling;
  }

  async #awaitLastAttempt(waiter: Waiter<I, R>): Promise<Outcome<R>> {
    if (waiter.outcome !== undefined) return waiter.outcome;
    const { owner, name, undo, script } = this.#operation;
    const grace = undo === undefined ? GRACE_WITHOUT_UNDO : GRACE;
    const timer = realClock.setTimer(realClock.after(grace), () => {
      const isInDoubt = waiter.isSent && undo === undefined;
      const why = "Redis did not answer in time";
      this.#settle(waiter, isInDoubt ? { error: script.error(why, true) } : { value: undefined });
    });
    waiter.wait = suspend<void>({ name, isExternal: true }, UNINTERRUPTIBLE, { owner });
    await waiter.wait.promise;
    realClock.clearTimer(timer);
    return waiter.outcome!;
  }

  #settle(waiter: Waiter<I, R>, outcome: Outcome<R>): boolean {
    if (!this.#waiters.has(waiter)) return false;
    waiter.outcome = outcome;
    waiter.wait?.wake();
    this.#remove(waiter);
    return true;
  }

  #remove(waiter: Waiter<I, R>): void {
    this.#waiters.delete(waiter);
    this.#leaving.delete(waiter);
    if (this.#waiters.size === 0) this.isBlocked = false;
    // The next may ask for less. If there is none, this clears the timer.
    this.#wake();
  }

  readonly #wake = (): void => {
    this.#hasChanged = true;
    if (this.#timer !== undefined) realClock.clearTimer(this.#timer);
    this.#polling ??= outside(() => this.#poll(), realClock);
  };

  async #poll(): Promise<void> {
    // Calls that come in the same tick go in one batch.
    await undefined;
    let delay = 0;
    while (this.#waiters.size > 0 && (delay === 0 || this.#hasChanged)) {
      delay = await this.#attempt();
    }
    this.#polling = undefined;
    if (this.#waiters.size > 0) {
      this.#timer = realClock.setTimer(realClock.after(delay), this.#wake);
    } else this.#operation.onEmpty?.();
  }

  /** Returns how long to rest. */
  async #attempt(): Promise<number> {
    const operation = this.#operation;
    const batch = this.#waiters.values().take(this.#isProbing ? 1 : operation.batchSize).toArray();
    for (const waiter of batch) waiter.isSent = true;
    const arrivals = this.#arrivals;
    this.#hasChanged = false;
    let answer;
    try {
      answer = await operation.attempt(batch.map((waiter) => waiter.input));
    } catch (error) {
      this.#failAll(error);
      return 0;
    }
    const { results, retryAfter } = answer;
    const unclaimed = results.filter((value, index) => !this.#settle(batch[index], { value }));
    for (const waiter of batch) waiter.isSent = false;
    this.#isProbing = results.length === 0;
    if (!this.#isProbing) this.#pollDelay = 1;
    if (unclaimed.length > 0 && operation.undo !== undefined) {
      // If this fails too, a token comes back with time, and a value is delivered again.
      await Promise.allSettled(unclaimed.map(operation.undo));
      return 0;
    }
    if (results.length === batch.length) return 0;
    this.isBlocked = this.#waiters.size > 0;
    this.#triedUpTo = arrivals;
    for (const waiter of this.#endResult === undefined ? this.#leaving : this.#waiters) {
      if (waiter.arrival <= arrivals) this.#settle(waiter, { value: this.#endResult });
    }
    const pollDelay = this.#pollDelay;
    this.#pollDelay = Math.min(2 * pollDelay, MAX_POLL_DELAY);
    return retryAfter ?? pollDelay;
  }

  /** Those behind fail as well, or each would wait out a deadline of its own in turn. */
  #failAll(error: unknown): void {
    const isInDoubt = error instanceof StoreError && error.isOutcomeUnknown;
    const why = "Redis failed an earlier call, and this one was not sent";
    const unsent = isInDoubt ? this.#operation.script.error(why, false, error) : error;
    for (const waiter of this.#waiters) {
      this.#settle(waiter, { error: waiter.isSent ? error : unsent });
    }
  }
}

/** The end of a call that was interrupted or aborted for `reason` while Redis had it. */
function resultAfterInterruption<R>(reason: unknown, outcome: Outcome<R>): R {
  const isInterruption = isInterruptionOf(currentFiber(), reason);
  if ("error" in outcome) {
    const { error } = outcome;
    if (!isInterruption || !(error instanceof StoreError && error.isOutcomeUnknown)) throw reason;
    const { fiberId, message } = reason as FiberInterruptedError;
    throw new FiberInterruptedError(fiberId, `${message}. ${error.message}`);
  }
  if (outcome.value === undefined) throw reason;
  // It had been granted, so it completes, and the interruption stays pending.
  if (isInterruption) currentFiber()!.interrupt();
  return outcome.value;
}
