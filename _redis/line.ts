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
const LONGEST_POLL = 50;

/** What a line asks of Redis. Calls bring an `I` and get an `R`. */
export interface Errand<I, R> {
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
  emptied?(): void;
}

/** `value` is undefined if Redis had nothing for the call. */
type Outcome<R> = { value: R | undefined } | { error: unknown };

interface Place<I, R> {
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
export class Line<I, R> {
  readonly #errand: Errand<I, R>;
  readonly #places = new Set<Place<I, R>>();
  /** Those whose callers stay only for Redis's next answer. */
  readonly #leaving = new Set<Place<I, R>>();
  #arrivals = 0;
  /** The last arrival before the latest attempt that Redis turned away. */
  #triedUpTo = 0;
  /** Set by `end`. */
  #lastResult: R | undefined;
  #timer: Timer | undefined;
  #poll = 1;
  /** After an attempt that served nobody, the next speaks only for the first, to keep it small. */
  #isProbing = false;
  #pumping: Promise<void> | undefined;
  /** Something changed since the last attempt began. */
  #isStirred = false;
  /** Whether Redis has made the calls that are here wait. */
  isBlocked = false;

  constructor(errand: Errand<I, R>) {
    this.#errand = errand;
  }

  /** Resolves with the result, or undefined on timeout. The caller has checked `earlyRejection()`. */
  async wait(input: I, options: WaitOptions | undefined): Promise<R | undefined> {
    const { owner, name, undo } = this.#errand;
    const place: Place<I, R> = { input, arrival: ++this.#arrivals, isSent: false };
    this.#places.add(place);
    this.stir();
    let hasExpired = false;
    let lingers = false;
    const withdrawn = () => {
      // A call that need not wait succeeds even if its time has passed, so it gets one attempt.
      const isDueAttempt = hasExpired && place.arrival > this.#triedUpTo;
      lingers = isDueAttempt || (place.isSent && undo === undefined);
      if (lingers) this.#leaving.add(place);
      else this.#remove(place);
    };
    const kind = { name, isExternal: true, onTimeout: () => void (hasExpired = true) };
    try {
      await (place.wait = suspend<void>(kind, options, { owner, withdrawn })).promise;
    } catch (reason) {
      if (!lingers) throw reason;
      return resultDespite(reason, await this.#lastWord(place));
    }
    const outcome = lingers ? await this.#lastWord(place) : place.outcome;
    if (outcome !== undefined && "error" in outcome) throw outcome.error;
    return outcome?.value;
  }

  /** Has the line try again now. */
  stir(): void {
    this.#poll = 1;
    if (this.#places.size > 0) this.#wake();
  }

  /** Ends every call with `result`, but for what cannot be undone, and waits for the attempt. */
  async end(result: R): Promise<void> {
    this.#lastResult = result;
    for (const place of this.#places) {
      if (!place.isSent || this.#errand.undo !== undefined) this.#settle(place, { value: result });
    }
    await this.#pumping;
  }

  async #lastWord(place: Place<I, R>): Promise<Outcome<R>> {
    if (place.outcome !== undefined) return place.outcome;
    const { owner, name, undo, script } = this.#errand;
    const grace = undo === undefined ? GRACE_WITHOUT_UNDO : GRACE;
    const timer = realClock.setTimer(realClock.after(grace), () => {
      const isInDoubt = place.isSent && undo === undefined;
      const why = "Redis did not answer in time";
      this.#settle(place, isInDoubt ? { error: script.error(why, true) } : { value: undefined });
    });
    place.wait = suspend<void>({ name, isExternal: true }, UNINTERRUPTIBLE, { owner });
    await place.wait.promise;
    realClock.clearTimer(timer);
    return place.outcome!;
  }

  #settle(place: Place<I, R>, outcome: Outcome<R>): boolean {
    if (!this.#places.has(place)) return false;
    place.outcome = outcome;
    place.wait?.wake();
    this.#remove(place);
    return true;
  }

  #remove(place: Place<I, R>): void {
    this.#places.delete(place);
    this.#leaving.delete(place);
    if (this.#places.size === 0) this.isBlocked = false;
    // The next may ask for less. If there is none, this clears the timer.
    this.#wake();
  }

  readonly #wake = (): void => {
    this.#isStirred = true;
    if (this.#timer !== undefined) realClock.clearTimer(this.#timer);
    this.#pumping ??= outside(() => this.#pump(), realClock);
  };

  async #pump(): Promise<void> {
    // Calls that come in the same tick go in one batch.
    await undefined;
    let delay = 0;
    while (this.#places.size > 0 && (delay === 0 || this.#isStirred)) delay = await this.#attempt();
    this.#pumping = undefined;
    if (this.#places.size > 0) this.#timer = realClock.setTimer(realClock.after(delay), this.#wake);
    else this.#errand.emptied?.();
  }

  /** Returns how long to rest. */
  async #attempt(): Promise<number> {
    const errand = this.#errand;
    const batch = this.#places.values().take(this.#isProbing ? 1 : errand.batchSize).toArray();
    for (const place of batch) place.isSent = true;
    const arrivals = this.#arrivals;
    this.#isStirred = false;
    let answer;
    try {
      answer = await errand.attempt(batch.map((place) => place.input));
    } catch (error) {
      this.#failAll(error);
      return 0;
    }
    const { results, retryAfter } = answer;
    const unclaimed = results.filter((value, index) => !this.#settle(batch[index], { value }));
    for (const place of batch) place.isSent = false;
    this.#isProbing = results.length === 0;
    if (!this.#isProbing) this.#poll = 1;
    if (unclaimed.length > 0 && errand.undo !== undefined) {
      // If this fails too, a token comes back with time, and a value is delivered again.
      await Promise.allSettled(unclaimed.map(errand.undo));
      return 0;
    }
    if (results.length === batch.length) return 0;
    this.isBlocked = this.#places.size > 0;
    this.#triedUpTo = arrivals;
    for (const place of this.#lastResult === undefined ? this.#leaving : this.#places) {
      if (place.arrival <= arrivals) this.#settle(place, { value: this.#lastResult });
    }
    const poll = this.#poll;
    this.#poll = Math.min(2 * poll, LONGEST_POLL);
    return retryAfter ?? poll;
  }

  /** Those behind fail as well, or each would wait out a deadline of its own in turn. */
  #failAll(error: unknown): void {
    const isInDoubt = error instanceof StoreError && error.isOutcomeUnknown;
    const why = "Redis failed an earlier call, and this one was not sent";
    const unsent = isInDoubt ? this.#errand.script.error(why, false, error) : error;
    for (const place of this.#places) this.#settle(place, { error: place.isSent ? error : unsent });
  }
}

/** The end of a call that was interrupted or aborted for `reason` while Redis had it. */
function resultDespite<R>(reason: unknown, outcome: Outcome<R>): R {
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
