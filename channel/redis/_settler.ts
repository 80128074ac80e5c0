// Tells Redis how a consumer's jobs ended. Whatever fails here loses nothing: a value that is not
// acknowledged comes again when its lease has run out.
import { durationOf } from "../../_redis/failures.ts";
import { StoreError } from "../../_redis/redis_client.ts";
import { realClock, type ServiceCore, type WaitOptions, within } from "../../service/_core/mod.ts";
import type { Job, Outcome } from "./_job.ts";
import { Outbox } from "./_outbox.ts";
import { describeError, type RetryPolicy } from "./_retry_policy.ts";
import type { ChannelStore, Entry } from "./_store.ts";

/** The pause before Redis is asked again after a call has failed. */
export const OUTAGE_DELAY = 250;

const NO_ERROR_KEPT = "The last attempt did not finish, as its process died or lost its lease, " +
  "or its error could not be stored in time";

export class Settler {
  readonly #store: ChannelStore;
  readonly #policy: RetryPolicy;
  readonly #report: (error: unknown) => void;
  readonly #onStoreError: (error: unknown) => void;
  readonly #acks: Outbox;
  readonly #giveBacks: Outbox;
  readonly #pauses = new Set<() => void>();
  readonly #noMoreWaiting = new AbortController();
  #isStopped = false;

  constructor(
    store: ChannelStore,
    policy: RetryPolicy,
    service: ServiceCore,
    onStoreError: (error: unknown) => void,
  ) {
    this.#store = store;
    this.#policy = policy;
    this.#report = (error) => service.report(error);
    this.#onStoreError = onStoreError;
    this.#acks = new Outbox((entries) => store.ack(entries));
    this.#giveBacks = new Outbox((entries) => store.giveBack(entries));
  }

  /** Whether the job has had all its attempts, and is not to be run. */
  isExhausted({ entry }: Job): boolean {
    return entry.attempt > this.#policy.maxAttempts;
  }

  /**
   * The outcome of a job that is exhausted. Its last attempt may be an `earlier` job of this
   * consumer, whose end Redis has not heard of.
   */
  async lastOutcome(earlier: Job | undefined): Promise<Outcome> {
    const outcome = await earlier?.supersede();
    return outcome === undefined || outcome === "cancelled" ? { error: NO_ERROR_KEPT } : outcome;
  }

  /** Never rejects. */
  settle(job: Job, outcome: Outcome): Promise<unknown> {
    const { entry } = job;
    if (outcome === "done") return this.#ack(entry);
    if (outcome === "cancelled") return this.giveBack([entry]);
    if (entry.attempt < this.#policy.maxAttempts) return this.#retryLater(entry, entry.attempt);
    const attempts = this.isExhausted(job) ? entry.attempt - 1 : entry.attempt;
    return this.#deadLetter(job, describeError(outcome.error), attempts);
  }

  giveBack(entries: Entry[]): Promise<unknown> {
    return Promise.all(entries.map((entry) => this.#giveBacks.add(entry))).catch(
      this.#onStoreError,
    );
  }

  /** Hands the acknowledgements that have gathered to a pop, which saves them a command. */
  ackWith<T>(pop: (acks: Entry[]) => Promise<T>): Promise<T> {
    return this.#acks.sendWith(pop);
  }

  /** From now on, a job whose letter finds no room is left for another consumer. */
  stopWaitingForRoom(): void {
    this.#noMoreWaiting.abort();
  }

  /** Tries nothing again from now on. */
  stop(): void {
    this.#isStopped = true;
    for (const end of this.#pauses) end();
  }

  async #ack(entry: Entry): Promise<void> {
    do {
      try {
        return void await this.#acks.add(entry);
      } catch (error) {
        this.#onStoreError(error);
      }
    } while (await this.#pause());
  }

  /** `attempts` are those that were made: all deliveries, or all but this one. */
  #retryLater(entry: Entry, attempts: number): Promise<unknown> {
    const delay = this.#policy.delayAfter(attempts, this.#report);
    return this.#store[attempts === entry.attempt ? "nack" : "giveBack"]([entry], delay)
      .catch(this.#onStoreError);
  }

  /** The job is acknowledged only once its letter is stored, and until then it keeps its lease. */
  async #deadLetter(job: Job, error: string, attempts: number): Promise<unknown> {
    const { entry, signal } = job;
    const letter = { value: this.#valueOf(entry), error, attempts };
    const push = (options: WaitOptions) => this.#policy.pushLetter!(letter, entry.carrier, options);
    const patience = AbortSignal.any([signal, this.#noMoreWaiting.signal]);
    const complain = (why: string, cause?: unknown) =>
      this.#report(new Error(`Cannot move job ${entry.id} to deadLetter: ${why}`, { cause }));
    for (let tries = 0; !signal.aborted; tries++) {
      try {
        let status = await push({ signal, timeout: 0 });
        if (status === "timeout") {
          if (tries === 0) complain("that channel has no room, so the job waits for it");
          status = await push({ signal: patience });
        }
        if (status === "success") return await this.#ack(entry);
        complain("that channel is closed, so the job stays where it is");
        break;
      } catch (cause) {
        if (patience.aborted && cause === patience.reason) break;
        if (tries === 0) complain("the push failed, so the job stays where it is", cause);
        const isTransient = cause instanceof StoreError && durationOf(cause) === "brief";
        if (!isTransient || !await this.#pause()) break;
      }
    }
    return await this.#retryLater(entry, attempts);
  }

  /** An entry that is not JSON goes into its letter as text. */
  #valueOf(entry: Entry): unknown {
    try {
      return this.#store.parse(entry);
    } catch {
      return entry.json;
    }
  }

  /** Waits before another try, and tells whether there is to be one. */
  async #pause(): Promise<boolean> {
    if (this.#isStopped) return false;
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#pauses.add(resolve);
    await within(realClock, realClock.after(OUTAGE_DELAY), promise);
    this.#pauses.delete(resolve);
    return !this.#isStopped;
  }
}
