// How calls wait for something in Redis: a value to pop, room to push, or a token.
//
// A blocking command such as BLPOP would hold up the connection, which belongs to the user, so we
// poll instead. The calls that wait for the same thing stand in one FIFO queue, and the queue makes
// one attempt at a time for a batch of the calls at its front. That keeps them in order, and a
// thousand idle waiters cost Redis no more than one. If an attempt leaves some unserved, the queue
// sleeps with exponential backoff, until the timer fires or `retryNow()` reports a change.
//
// A command cannot be recalled once it is sent, so a call may time out or be interrupted while
// Redis is serving it. If the operation has an `undo`, the call leaves at once and its result is
// given back later. If it has none, as with a push, the call stays for a short grace period to
// learn what happened. A call that times out before Redis has been asked also stays for one
// attempt, so that `{ timeout: 0 }` means "try once".
import {
  ALWAYS,
  currentFiber,
  failed,
  FiberInterruptedError,
  inEmptyContext,
  isInterruptionOf,
  realClock,
  suspend,
  TimeoutError,
  type Timer,
  UNINTERRUPTIBLE,
  type Wait,
  type WaitOptions,
} from "../service/_core/mod.ts";
import { StoreError } from "./redis_client.ts";
import type { Script } from "./script.ts";

/** How long a call that timed out or was interrupted may still wait for Redis's answer. */
const GRACE = 250;
const GRACE_WITHOUT_UNDO = 500;
/** Unless an attempt gives `retryAfter`, the next one follows after 1, 2, 4, … ms, up to this. */
const MAX_POLL_DELAY = 50;

/** A batch ends with the input that brings it to this size, as Redis limits a command's. */
const MAX_BATCH_SIZE = 2 ** 20;

/** What came of one attempt. */
export interface Answer<R> {
  readonly results: R[];
  /** The milliseconds after which another attempt may serve more, if Redis can tell. */
  readonly retryAfter?: number;
  /**
   * How many inputs Redis could still serve, if it can tell. The next attempt brings no more than
   * that, and so with none it only asks again.
   */
  readonly room?: number;
}

/** What a queue asks of Redis. Each call brings an input `I` and waits for a result `R`. */
export interface Operation<I, R> {
  /** The class and method that `dump()` names. */
  readonly owner: string;
  readonly name: string;
  /** The script that `attempt` runs. The queue uses it only to word its errors. */
  readonly script: Script;
  readonly batchSize: number;
  /** Serves as many inputs as it can in one round trip, in order, and returns their results. */
  attempt(inputs: I[]): Promise<Answer<R>>;
  /** The characters that an input adds to a command, if that can be many. */
  sizeOf?(input: I): number;
  /** Takes back the present attempt if it is certain not to have run, and tells whether it did. */
  recall?(): boolean;
  /** Gives a result back to Redis when the call that it was meant for has already left. */
  undo?(result: R): Promise<unknown>;
  /** Called when the queue has no waiter left and no attempt under way. */
  onEmpty?(): void;
}

/** `value` is undefined if Redis had nothing for the call. */
type Outcome<R> = { value: R | undefined } | { error: unknown };

interface Waiter<I, R> {
  readonly input: I;
  /** Its number in the order of arrival. */
  readonly arrival: number;
  wait?: Wait<void, unknown>;
  outcome?: Outcome<R>;
  /** Whether it is part of the attempt that is under way. */
  isSent: boolean;
}

/** The calls that wait for one operation in Redis, in order of arrival. */
export class PollingQueue<I, R> {
  readonly #operation: Operation<I, R>;
  readonly #waiters = new Set<Waiter<I, R>>();
  /** Waiters that timed out or were interrupted, and stay only for Redis's next answer. */
  readonly #leaving = new Set<Waiter<I, R>>();
  #arrivals = 0;
  /** Waiters up to this arrival number have already seen an attempt that made them wait. */
  #triedUpTo = 0;
  /** The result that `end()` gives to every waiter that is not served. */
  #endResult: R | undefined;
  #timer: Timer | undefined;
  #pollDelay = 1;
  /** The most inputs that the next attempt brings. */
  #room = Infinity;
  #polling: Promise<void> | undefined;
  /** Whether something changed during the present attempt, so that the next must follow at once. */
  #hasChanged = false;
  /** Whether Redis has told the present waiters to wait, as opposed to not having answered yet. */
  isBlocked = false;

  constructor(operation: Operation<I, R>) {
    this.#operation = operation;
  }

  /** Resolves with the result, or with undefined on timeout. Call `earlyRejection()` first. */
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
      await (waiter.wait = suspend<void>(kind, options, { owner, keepsAlive: ALWAYS, withdrawn }))
        .promise;
    } catch (reason) {
      if (!lingers) throw reason;
      return resultAfterInterruption(reason, await this.#awaitLastAttempt(waiter));
    }
    const outcome = lingers ? await this.#awaitLastAttempt(waiter) : waiter.outcome;
    if (outcome !== undefined && "error" in outcome) return failed(outcome.error);
    return outcome?.value;
  }

  /** Cuts the backoff short, because something has happened that may let a waiter go on. */
  retryNow(): void {
    this.#pollDelay = 1;
    if (this.#waiters.size > 0) this.#wake();
  }

  /**
   * Ends every call with `result`, and resolves when no attempt is under way. A call that has been
   * sent and cannot be undone gets Redis's answer instead, if Redis served it.
   */
  async end(result: R): Promise<void> {
    this.#endResult = result;
    for (const waiter of this.#waiters) {
      if (!waiter.isSent || this.#operation.undo !== undefined) {
        this.#settle(waiter, { value: result });
      }
    }
    await this.#polling;
  }

  /** Keeps a leaving call, uninterruptibly, until Redis answers or the grace period ends. */
  async #awaitLastAttempt(waiter: Waiter<I, R>): Promise<Outcome<R>> {
    if (waiter.outcome !== undefined) return waiter.outcome;
    const { owner, name, undo, recall, script } = this.#operation;
    const grace = undo === undefined ? GRACE_WITHOUT_UNDO : GRACE;
    const timer = realClock.setTimer(realClock.after(grace), () => {
      const isInDoubt = waiter.isSent && undo === undefined && !recall?.();
      const why = "Redis did not answer in time";
      this.#settle(waiter, isInDoubt ? { error: script.error(why, true) } : { value: undefined });
    });
    waiter.wait = suspend<void>({ name, isExternal: true }, UNINTERRUPTIBLE, { owner });
    await waiter.wait.promise;
    realClock.clearTimer(timer);
    return waiter.outcome!;
  }

  /** Gives a waiter its outcome. Returns false if it has already left. */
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
    // The next waiter may need less, so try again now. With no waiter left, this clears the timer.
    this.#wake();
  }

  readonly #wake = (): void => {
    this.#hasChanged = true;
    if (this.#timer !== undefined) realClock.clearTimer(this.#timer);
    this.#polling ??= inEmptyContext(() => this.#poll());
  };

  async #poll(): Promise<void> {
    // Waiting for one microtask lets the calls of the same tick go in one batch.
    await undefined;
    let delay = 0;
    while (this.#waiters.size > 0 && (delay === 0 || this.#hasChanged)) {
      delay = await this.#attempt();
    }
    this.#polling = undefined;
    if (this.#waiters.size > 0) {
      this.#timer = realClock.setTimer(realClock.after(delay), this.#wake, "delay");
      // The waits keep the process alive, unless their fibers have outlived stop().
      realClock.unrefTimer(this.#timer);
    } else this.#operation.onEmpty?.();
  }

  /** Makes one round trip, and returns the milliseconds to sleep before the next. */
  async #attempt(): Promise<number> {
    const operation = this.#operation;
    const batch = this.#nextBatch();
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
    const { results, retryAfter, room } = answer;
    const unclaimed = results.filter((value, index) => !this.#settle(batch[index], { value }));
    for (const waiter of batch) waiter.isSent = false;
    // After an attempt that served nobody, one waiter is enough to find out when that changes.
    this.#room = room ?? (results.length === 0 ? 1 : Infinity);
    if (results.length > 0) this.#pollDelay = 1;
    if (unclaimed.length > 0 && operation.undo !== undefined) {
      // A failed undo loses nothing: tokens come back with time, and a value is delivered again.
      await Promise.allSettled(unclaimed.map(operation.undo));
      return 0;
    }
    if (room === undefined ? results.length === batch.length : room > 0) return 0;
    this.isBlocked = this.#waiters.size > 0;
    this.#triedUpTo = arrivals;
    // Those that stayed only for this answer now have it: Redis had nothing for them.
    for (const waiter of this.#endResult === undefined ? this.#leaving : this.#waiters) {
      if (waiter.arrival <= arrivals) this.#settle(waiter, { value: this.#endResult });
    }
    const pollDelay = this.#pollDelay;
    this.#pollDelay = Math.min(2 * pollDelay, MAX_POLL_DELAY);
    return retryAfter ?? pollDelay;
  }

  #nextBatch(): Waiter<I, R>[] {
    const { batchSize, sizeOf } = this.#operation;
    const batch = [];
    let size = 0;
    for (const waiter of this.#waiters) {
      if (batch.length >= Math.min(batchSize, this.#room) || size >= MAX_BATCH_SIZE) break;
      batch.push(waiter);
      size += sizeOf?.(waiter.input) ?? 0;
    }
    return batch;
  }

  /** Fails the unsent waiters too. Otherwise each batch would wait out its own timeout in turn. */
  #failAll(error: unknown): void {
    const isInDoubt = error instanceof StoreError && error.isOutcomeUnknown;
    const why = "Redis failed an earlier call, and this one was not sent";
    const unsent = isInDoubt ? this.#operation.script.error(why, false, error) : error;
    for (const waiter of this.#waiters) {
      this.#settle(waiter, { error: waiter.isSent ? error : unsent });
    }
  }
}

/** Decides how a call ends that was interrupted or aborted while Redis was serving it. */
function resultAfterInterruption<R>(reason: unknown, outcome: Outcome<R>): R {
  const isInterruption = isInterruptionOf(currentFiber(), reason);
  if ("error" in outcome) {
    const { error } = outcome;
    if (!(error instanceof StoreError && error.isOutcomeUnknown)) throw reason;
    // The limit of a block ends the call as its own timeout would.
    if (!isInterruption) throw reason instanceof TimeoutError ? error : reason;
    const { fiberId, message } = reason as FiberInterruptedError;
    throw new FiberInterruptedError(fiberId, `${message}. ${error.message}`);
  }
  if (outcome.value === undefined) throw reason;
  // Redis did serve the call, so it succeeds. The interruption is kept for the fiber's next wait.
  if (isInterruption) currentFiber()!.keepPending(reason as FiberInterruptedError);
  return outcome.value;
}
