import {
  checkFunction,
  checkInteger,
  checkObject,
  checkSignal,
  mismatch,
} from "../../_internal/check.ts";
import { keepingContext } from "../../_internal/runtime/iterators.ts";
import { markThreadBound } from "../../_internal/thread_marks.ts";
import { checkDelay } from "../../_redis/durations.ts";
import { PollingQueue } from "../../_redis/polling_queue.ts";
import type { SupportedRedisClient } from "../../_redis/redis_client.ts";
import {
  completed,
  earlyRejection,
  inEmptyContext,
  observed,
  realClock,
  suspend,
  UNINTERRUPTIBLE,
  type WaitOptions,
  within,
} from "../../service/_core/mod.ts";
import { Consumer } from "./_consumer.ts";
import { toJson } from "./_json.ts";
import { type PushLetter, RetryPolicy } from "./_retry_policy.ts";
import { POP } from "./_pop_script.ts";
import { GIVE_BACK, PUSH, WAKE_READERS } from "./_scripts.ts";
import { OWNER, type Settings, settingsOf } from "./_settings.ts";
import { BATCH_SIZE, ChannelStore, type Entry, type Stored } from "./_store.ts";
import { StreamWatcher } from "./_stream_watcher.ts";
import type { Lease, RedisChannelOptions } from "./types.ts";

/** How long disposal waits for Redis to answer the commands that were already sent. */
const DISPOSAL_TIMEOUT = 500;

/** Options for {@linkcode RedisChannel.consume}. */
export interface ConsumeOptions<T> {
  /** How many handlers run at once. Default 1. */
  concurrency?: number;
  /**
   * The milliseconds to wait after this attempt has failed. Default: 500, doubling up to a minute.
   */
  backoff?: (attempt: number) => number;
  /**
   * After this many attempts a job goes to `deadLetter`, which is needed so that nothing is
   * dropped. An attempt whose process dies counts too. Default: 5 with `deadLetter`, and else no
   * limit.
   */
  maxAttempts?: number;
  /** Gets each job that has had all its attempts, with the last error as text. */
  deadLetter?: RedisChannel<{ value: T; error: string; attempts: number }>;
  /** Cancels the running jobs and gives them back. `consume` then rejects with its reason. */
  signal?: AbortSignal;
}

/**
 * A bounded channel of JSON values on a Redis stream, for any number of processes. Delivery is at
 * least once: what is not acknowledged is delivered again.
 *
 * ```ts
 * import { RedisChannel, type RedisClient } from "@weft/weft/channel/redis";
 *
 * async function work(client: RedisClient) {
 *   await using mails = new RedisChannel<{ to: string }>(client, "mails");
 *   await mails.consume(({ to }) => console.log(`Writing to ${to}`), { concurrency: 8 });
 * }
 * ```
 */
export class RedisChannel<T> implements AsyncIterable<Lease<T>>, AsyncDisposable {
  readonly #settings: Settings;
  readonly #watcher: StreamWatcher | undefined;
  readonly #store: ChannelStore;
  readonly #pushers: PollingQueue<Stored, "success" | "closed">;
  readonly #poppers: PollingQueue<undefined, Entry | "closed">;
  readonly #consumers = new Set<Consumer>();
  #disposal: Promise<void> | undefined;

  static {
    markThreadBound(this, "create one of the same name on the other thread");
  }

  /** Opens the channel of this name on a connected client, which it neither blocks nor closes. */
  constructor(client: SupportedRedisClient, name: string, options: RedisChannelOptions = {}) {
    const { blocking, replicas, keys } = this.#settings = settingsOf(client, name, options);
    if (blocking !== undefined && replicas === 0) {
      this.#watcher = new StreamWatcher(blocking, keys[0]);
    }
    const store = this.#store = new ChannelStore(this.#settings, this.#watcher);
    this.#pushers = new PollingQueue({
      owner: OWNER,
      name: "push",
      script: PUSH,
      batchSize: BATCH_SIZE,
      sizeOf: ({ json }) => json.length,
      attempt: async (values) => {
        const answer = await store.push(values);
        if (answer.results.length > 0) this.#retryPops();
        return answer;
      },
      recall: () => store.recallPush(),
    });
    this.#poppers = new PollingQueue<undefined, Entry | "closed">({
      owner: OWNER,
      name: "pop",
      script: POP,
      batchSize: BATCH_SIZE,
      attempt: async ({ length }) => {
        const answer = await store.pop(length, this.#retryPops);
        return answer === "closed" ? { results: Array(length).fill(answer) } : answer;
      },
      undo: async (entry) => entry === "closed" || await store.giveBack([entry]),
    });
  }

  /**
   * Waits while the channel is full. After "closed" or "timeout" nothing was pushed. A call that is
   * interrupted or times out while Redis has its value first waits up to 500 ms for the answer, and
   * succeeds if the value went in. Without an answer the outcome is unknown, and the error says so.
   */
  async push(value: T, options?: WaitOptions): Promise<"success" | "closed" | "timeout"> {
    const json = toJson(value);
    const details = { channel: this.#settings.name };
    return await observed("push", details, (carrier) => this.#push({ json, carrier }, options));
  }

  async #push(value: Stored, options: WaitOptions | undefined) {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    if (this.#disposal !== undefined) return completed("closed" as const);
    return await this.#pushers.wait(value, options) ?? "timeout";
  }

  /**
   * Waits for a value. "closed" comes only once the channel is closed and every value has been
   * acknowledged. A call that is interrupted or times out takes no value: one that was on its way
   * is given back, or delivered again after `redeliverAfter` if Redis cannot be reached.
   */
  async pop(
    options?: WaitOptions,
  ): Promise<({ status: "success" } & Lease<T>) | { status: "closed" | "timeout" }> {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    if (this.#disposal !== undefined) return completed({ status: "closed" });
    const entry = await this.#poppers.wait(undefined, options) ?? "timeout";
    if (typeof entry === "string") return { status: entry };
    const store = this.#store;
    return {
      status: "success",
      value: store.parse(entry) as T,
      attempt: entry.attempt,
      id: entry.id,
      ack: () => this.#await("ack", store.ack([entry]).then(this.#retryPushes)),
      extend: () => this.#await("extend", store.extend([entry]).then(([isHeld]) => isHeld)),
      nack: async (options = {}) => {
        checkObject("give back a value", "options", options, "{ delay: 1000 }");
        const { delay = 0 } = options;
        checkDelay("give back a value", "delay", delay);
        await this.#await("nack", store.nack([entry], delay).then(this.#retryPops));
      },
    };
  }

  /**
   * Runs `handler` for each value in a child fiber, extends its lease meanwhile, and acknowledges
   * it on return. A throw goes to the service's `onError`, and the job is tried again after
   * `backoff`. A handler that has lost its lease is cancelled.
   *
   * It outlasts Redis's outages, and resolves when the channel is closed and empty, or this object
   * is disposed. If it is interrupted, it cancels the handlers, waits for their clean-up and gives
   * their jobs back, with no attempt counted. On `stop()` it takes no more, and running jobs first
   * get the time that requests in flight get.
   */
  async consume(
    handler: (value: T, job: { id: string; attempt: number }) => unknown,
    options: ConsumeOptions<T> = {},
  ): Promise<void> {
    checkFunction("consume", "handler", handler);
    checkObject("consume", "options", options, "{ concurrency: 8 }");
    const { concurrency = 1, signal, deadLetter } = options;
    checkInteger("consume", "concurrency", concurrency, 1);
    checkSignal("consume", signal);
    const policy = new RetryPolicy(options, this.#letterPusherOf(deadLetter));
    const rejection = earlyRejection({ signal });
    if (rejection !== undefined) return rejection;
    if (this.#disposal !== undefined) return completed(undefined);
    const store = new ChannelStore(this.#settings, this.#watcher);
    const onSettled = this.#retryPushes;
    const consumer = new Consumer(this.#settings, store, {
      handler,
      concurrency,
      policy,
      signal,
      onSettled,
    });
    this.#consumers.add(consumer);
    try {
      await consumer.run();
    } finally {
      this.#consumers.delete(consumer);
    }
  }

  #letterPusherOf(channel: ConsumeOptions<T>["deadLetter"]): PushLetter | undefined {
    if (channel === undefined) return undefined;
    const isOther = channel instanceof RedisChannel &&
      (channel.#settings.keys[0] !== this.#settings.keys[0] ||
        channel.#settings.connection !== this.#settings.connection);
    if (!isOther) {
      throw new TypeError(mismatch("consume", "deadLetter", "another RedisChannel", channel));
    }
    return (letter, carrier, options) =>
      channel.#push({ json: JSON.stringify(letter), carrier }, options);
  }

  /**
   * The channel as all processes see it. `waiting` includes the values that wait for a retry, and
   * `oldestAge` is the milliseconds since the oldest unacknowledged value was pushed, or 0.
   */
  stats(): Promise<{ waiting: number; inFlight: number; oldestAge: number; isClosed: boolean }> {
    return earlyRejection(undefined) ?? this.#await("stats", this.#store.stats(), {});
  }

  /**
   * Closes the channel for every process: pushes are refused, waiting ones too, and the values in
   * it can still be popped. It is never interrupted.
   */
  close(): Promise<void> {
    return this.#await("close", this.#store.close().then(this.#retryPushes).then(this.#retryPops));
  }

  /** Pops until the channel is closed and drained. Leaving the loop does not close the channel. */
  [Symbol.asyncIterator](): AsyncIterator<Lease<T>> {
    return keepingContext({
      next: async () => {
        const result = await this.pop();
        if (result.status !== "success") return { done: true, value: undefined };
        const { status: _, ...lease } = result;
        return { done: false, value: lease };
      },
    });
  }

  /**
   * Frees what this process holds; the channel stays open. This object's pushes and pops report
   * "closed" from now on, and its deliveries can still be acknowledged. `consume` takes no more,
   * and resolves when its running jobs are done.
   */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#await("dispose", this.#disposal ??= inEmptyContext(() => this.#endQueues()));
  }

  async #endQueues(): Promise<void> {
    const deadline = realClock.after(DISPOSAL_TIMEOUT);
    for (const consumer of this.#consumers) consumer.stopTaking();
    const ended = Promise.all([this.#pushers.end("closed"), this.#poppers.end("closed")]);
    await within(realClock, deadline, ended.then(() => this.#store.unblock()));
    // What the user has asked for by itself, such as an ack, keeps its own timeout.
    const why = "the channel was disposed, and Redis did not answer";
    this.#store.abandon(why, [PUSH, POP, GIVE_BACK, WAKE_READERS]);
  }

  readonly #retryPushes = (): void => this.#pushers.retryNow();

  readonly #retryPops = (): void => {
    this.#poppers.retryNow();
    for (const consumer of this.#consumers) consumer.retryNow();
  };

  /** Waits for Redis as a call of this name, by default without being interrupted. */
  #await<R>(name: string, work: Promise<R>, options = UNINTERRUPTIBLE): Promise<R> {
    const wait = suspend<R>({ name, isExternal: true }, options, { owner: OWNER });
    work.then((result) => wait.wake(result), (error) => wait.fail(error));
    return wait.promise;
  }
}
