// One call of `consume`. The caller's fiber takes as many values as it has free slots, and starts a
// child fiber for each. A job holds its slot while its handler runs, and its lease until the
// `Settler` has told Redis how it ended.
import { durationOf } from "../../_redis/failures.ts";
import { type Answer, PollingQueue } from "../../_redis/polling_queue.ts";
import { StoreError } from "../../_redis/redis_client.ts";
import {
  ALWAYS,
  cleanUpReserve,
  currentFiber,
  earlyRejection,
  isShielded,
  microtasksDone,
  outside,
  realClock,
  type Resource,
  stoppedError,
  suspend,
  UNINTERRUPTIBLE,
  type Wait,
  type WaitOptions,
  within,
} from "../../service/_core/mod.ts";
import { Service, serviceCoreOf } from "../../service/service.ts";
import { type Handler, Job, type JobContext, type Outcome } from "./_job.ts";
import { LeaseKeeper } from "./_lease_keeper.ts";
import type { RetryPolicy } from "./_retry_policy.ts";
import { POP } from "./_pop_script.ts";
import { OWNER, type Settings } from "./_settings.ts";
import { OUTAGE_DELAY, Settler } from "./_settler.ts";
import { BATCH_SIZE, type ChannelStore, type Entry } from "./_store.ts";

/** How long a consumer that is ending waits for Redis to answer its last commands. */
const LAST_ANSWERS = 500;
/** Up to this much of a stop's timeout is kept for cancelling jobs and giving them back. */
const RESERVED = 100;
const RESERVED_PER_JOB = 0.1;

const CONSUME = { name: "consume", isExternal: true, onTimeout: () => {} };
const TARGET = { owner: OWNER, keepsAlive: ALWAYS };

/** The values of one pop, and the time at which it was sent. */
type Batch = { entries: Entry[]; since: number };

export interface ConsumerOptions {
  readonly handler: Handler;
  readonly concurrency: number;
  readonly policy: RetryPolicy;
  readonly signal: AbortSignal | undefined;
  /** Called when a job has been settled, which may have made room in the channel. */
  readonly onSettled: () => void;
}

export class Consumer implements Resource {
  readonly keepsRunning = false;
  readonly #store: ChannelStore;
  readonly #options: ConsumerOptions;
  readonly #context: JobContext;
  readonly #leases: LeaseKeeper;
  readonly #settler: Settler;
  readonly #pops: PollingQueue<undefined, Batch | "closed">;
  /** The jobs that are not settled yet, and the newest of them for each id. */
  readonly #jobs = new Set<Job>();
  readonly #jobsById = new Map<string, Job>();
  /** The handlers that have not ended. */
  #running = 0;
  #wait: Wait<void> | undefined;
  /** Set once no more is taken. It resolves when the last pop is over and every job is settled. */
  #idle: Promise<void> | undefined;
  #onNoJobs: (() => void) | undefined;
  #failure: { error: unknown } | undefined;
  #isInOutage = false;
  /**
   * New values then go first in the next pop, so that jobs which keep failing cannot starve them.
   */
  #hadOnlyRetries = false;
  /** Whether the service's stop has used up the time that it had for this consumer. */
  #isOutOfTime = false;
  #hasEnded = false;

  /** `store` is this consumer's own, so that it can abandon all its calls when it ends. */
  constructor(settings: Settings, store: ChannelStore, options: ConsumerOptions) {
    const parent = currentFiber();
    const service = parent?.service ?? serviceCoreOf(new Service(), "consume");
    service.checkOpen("consume");
    const { handler, policy } = options;
    this.#store = store;
    this.#options = options;
    this.#context = {
      channel: settings.name,
      service,
      parent,
      handler,
      parse: (it) => store.parse(it),
    };
    this.#leases = new LeaseKeeper(store, settings.redeliverAfter, this.#storeFailed);
    this.#settler = new Settler(store, policy, service, this.#storeFailed);
    this.#pops = new PollingQueue({
      owner: OWNER,
      name: "consume",
      script: POP,
      batchSize: 1,
      attempt: () => this.#pop(),
      undo: async (batch) => batch === "closed" || await this.#settler.giveBack(batch.entries),
    });
  }

  async run(): Promise<void> {
    const { service, parent } = this.#context;
    service.addResource(this);
    if (service.phase !== "open") this.stopTaking();
    try {
      const isClosed = await this.#takeJobs();
      await this.#until(() => this.#jobs.size === 0);
      if (isClosed || service.phase === "open") return;
      // To return would tell the caller that the channel is drained.
      if (isShielded(parent)) throw stoppedError("go on consuming");
      await this.#until(() => false);
    } finally {
      await this.#end();
      service.removeResource(this);
    }
  }

  get #isStopping(): boolean {
    return this.#idle !== undefined;
  }

  /** Has a waiting pop ask again, because there may be a value. */
  readonly retryNow = (): void => this.#pops.retryNow();

  /** Takes no more values, and resolves when those that were taken are settled. */
  stopTaking(): Promise<void> {
    this.#wait?.wake();
    this.#settler.stopWaitingForRoom();
    return this.#idle ??= outside(async () => {
      await within(realClock, realClock.after(LAST_ANSWERS), this.#pops.end("closed"));
      if (this.#jobs.size > 0) await new Promise<void>((resolve) => this.#onNoJobs = resolve);
    }, realClock);
  }

  /** Running jobs get all but the end of the timeout, which is for their clean-up and give-back. */
  async drain(timeout: number): Promise<void> {
    const deadline = realClock.after(timeout);
    const reserved = cleanUpReserve(timeout, RESERVED + RESERVED_PER_JOB * this.#jobs.size);
    const idle = this.stopTaking();
    await within(realClock, deadline - reserved, idle);
    for (const job of this.#jobs) job.cancel();
    await within(realClock, deadline - reserved / 2, idle);
    for (const job of this.#jobs) job.abandon();
    await within(realClock, deadline, idle);
    this.#isOutOfTime = true;
    this.#wait?.wake();
  }

  /** Resolves with true if the channel is closed and empty, and false after `stopTaking()`. */
  async #takeJobs(): Promise<boolean> {
    const { signal } = this.#options;
    while (true) {
      await this.#until(() => this.#freeSlots > 0 || this.#isStopping);
      // Jobs that are about to start or end go first, so that one pop carries all their acks and
      // fills all their slots.
      await microtasksDone();
      if (this.#isStopping) return false;
      let batch;
      try {
        batch = await (earlyRejection({ signal }) ?? this.#pops.wait(undefined, { signal }))!;
      } catch (error) {
        if (!(error instanceof StoreError) || error === signal?.reason) throw error;
        this.#storeFailed(error);
        const time = realClock.after(OUTAGE_DELAY);
        await this.#until(() => this.#isStopping, time);
        continue;
      }
      if (batch === "closed") return !this.#isStopping;
      for (const entry of batch!.entries) this.#start(entry, batch!.since);
    }
  }

  /**
   * Jobs that wait for Redis, or for room for their dead letter, hold up the others only so far.
   */
  get #freeSlots(): number {
    const taken = Math.max(this.#running, this.#jobs.size - BATCH_SIZE);
    return this.#options.concurrency - taken;
  }

  async #pop(): Promise<Answer<Batch | "closed">> {
    this.#leases.extendIfLate();
    const since = realClock.now();
    const count = Math.min(this.#freeSlots, BATCH_SIZE);
    const options = { prefersNew: this.#hadOnlyRetries, keepsLeases: this.#jobs.size > 0 };
    const answer = await this.#settler
      .ackWith((acks) => this.#store.pop(count, this.retryNow, { acks, ...options }));
    this.#isInOutage = false;
    if (answer === "closed") return { results: [answer] };
    const { results, retryAfter } = answer;
    if (results.length === 0) return { results: [], retryAfter };
    this.#hadOnlyRetries = results.every(({ attempt }) => attempt > 1);
    return { results: [{ entries: await this.#leases.confirm(results, since), since }] };
  }

  #start(entry: Entry, since: number): void {
    const job = new Job(entry);
    const earlier = this.#jobsById.get(entry.id);
    this.#jobs.add(job);
    this.#jobsById.set(entry.id, job);
    this.#leases.keep(job, since);
    const outcome = this.#isStopping
      ? "cancelled"
      : this.#settler.isExhausted(job)
      ? this.#settler.lastOutcome(earlier)
      : job.run(this.#context, earlier);
    outside(() => this.#follow(job, outcome), realClock);
  }

  async #follow(job: Job, outcome: Outcome | Promise<Outcome>): Promise<void> {
    if (job.ended !== undefined) this.#running++;
    job.ended?.then(() => {
      this.#running--;
      this.#wait?.wake();
    });
    await this.#settler.settle(job, await outcome);
    this.#leases.drop(job);
    this.#jobs.delete(job);
    if (this.#jobsById.get(job.entry.id) === job) this.#jobsById.delete(job.entry.id);
    this.#options.onSettled();
    this.#wait?.wake();
    if (this.#jobs.size === 0) this.#onNoJobs?.();
  }

  /** An outage is reported once. A failure that no retry can mend ends the consumer. */
  readonly #storeFailed = (error: unknown): void => {
    const duration = durationOf(error as StoreError);
    if (this.#hasEnded) return;
    if (duration === "permanent" || duration === "closed") {
      this.#failure ??= { error };
      this.stopTaking();
    } else if (!this.#isInOutage) this.#context.service.report(error);
    this.#isInOutage = true;
  };

  /** Cancels the jobs that are left, and waits for their clean-up and, briefly, for Redis. */
  async #end(): Promise<void> {
    const idle = this.stopTaking();
    for (const job of this.#jobs) job.cancel();
    while (this.#running > 0) await this.#suspend(UNINTERRUPTIBLE);
    outside(async () => {
      await within(realClock, realClock.after(LAST_ANSWERS), idle);
      this.#hasEnded = true;
      this.#leases.stop();
      this.#settler.stop();
      this.#store.abandon("the consumer has ended, and Redis did not answer");
      this.#wait?.wake();
    }, realClock);
    while (!this.#hasEnded && !this.#isOutOfTime) await this.#suspend(UNINTERRUPTIBLE);
  }

  /** Waits until `isTrue` or `time`. Throws the caller's interruption or the consumer's failure. */
  async #until(isTrue: () => boolean, time = Infinity): Promise<void> {
    const { signal } = this.#options;
    while (this.#failure === undefined && !isTrue() && realClock.now() < time) {
      const options = { signal, timeout: time - realClock.now() };
      await (earlyRejection(options) ?? this.#suspend(options));
    }
    if (this.#failure !== undefined) throw this.#failure.error;
  }

  #suspend(options: WaitOptions): Promise<void> {
    return (this.#wait = suspend<void>(CONSUME, options, TARGET)).promise;
  }
}
