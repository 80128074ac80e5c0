import { checkObject, mismatch } from "../../_internal/check.ts";
import { keepingContext } from "../../_internal/runtime/iterators.ts";
import { markThreadBound } from "../../_internal/thread_marks.ts";
import { PollingQueue } from "../../_redis/polling_queue.ts";
import type { RedisClient } from "../../_redis/redis_client.ts";
import { hashTag } from "../../_redis/script.ts";
import { checkDuration, ScriptRunner } from "../../_redis/script_runner.ts";
import {
  completed,
  earlyRejection,
  realClock,
  suspend,
  UNINTERRUPTIBLE,
  type WaitOptions,
} from "../../service/_core/mod.ts";
import { checkWatermarks } from "../_watermarks.ts";
import { toJson } from "./_json.ts";
import { ACK, CLOSE, GIVE_BACK, POP, PUSH } from "./_scripts.ts";

/** A value that was popped, and stays in the channel until it is acknowledged. */
export interface Delivery<T> {
  /** What was pushed. */
  value: T;
  /** 1 the first time that it is delivered, and one more each time after. */
  attempt: number;
  /** Removes the value for good. It is never interrupted, and a second call is harmless. */
  ack(): Promise<void>;
}

/** Options for {@linkcode RedisChannel}. */
export interface RedisChannelOptions {
  /** Pushes wait once this many values are not yet acknowledged. Default 10,000. */
  upperBound?: number;
  /** They go on when that number has fallen to this. Default `upperBound - 1`. */
  lowerBound?: number;
  /** `pop` takes over a value that was delivered this long ago. Default 30,000. */
  redeliverAfter?: number;
  /** How long Redis has for each answer, retries included. Default 5,000. */
  timeout?: number;
}

const OWNER = "RedisChannel";
const BATCH_SIZE = 64;
/** The search for values to redeliver reads every pending entry, so it is done only this often. */
const SCAN_INTERVAL = 10;
/** How long disposal waits for Redis to answer the commands that were already sent. */
const DISPOSAL_TIMEOUT = 500;

/** The id, attempt and JSON of a delivery. */
type Entry = [id: string, attempt: number, json: string];

/**
 * A bounded channel of JSON values on a Redis stream, for any number of processes. Delivery is at
 * least once: what is not acknowledged is delivered again.
 *
 * ```ts
 * import { RedisChannel, type RedisClient } from "@weft/weft/channel/redis";
 *
 * async function work(client: RedisClient) {
 *   await using mails = new RedisChannel<{ to: string }>(client, "mails");
 *   for await (const { value, attempt, ack } of mails) {
 *     console.log(`Writing to ${value.to}, attempt ${attempt}`);
 *     await ack();
 *   }
 * }
 * ```
 */
export class RedisChannel<T> implements AsyncIterable<Delivery<T>>, AsyncDisposable {
  readonly #scripts: ScriptRunner;
  readonly #keys: string[];
  readonly #pushers: PollingQueue<string, "success" | "closed">;
  readonly #poppers: PollingQueue<undefined, Entry | "closed">;
  #nextScan = 0;
  #disposal: Promise<unknown> | undefined;

  static {
    markThreadBound(this, "create one of the same name on the other thread");
  }

  /** Opens the channel of this name on a connected client, which it neither blocks nor closes. */
  constructor(client: RedisClient, name: string, options: RedisChannelOptions = {}) {
    const action = `create ${OWNER}`;
    if (typeof name !== "string" || name === "") {
      throw new TypeError(mismatch(action, "name", "a string that is not empty", name));
    }
    checkObject(action, "options", options, "{ upperBound: 100 }");
    const { upperBound = 10_000, lowerBound = upperBound - 1 } = options;
    const { redeliverAfter = 30_000, timeout = 5000 } = options;
    checkWatermarks(OWNER, upperBound, lowerBound);
    checkDuration(action, "redeliverAfter", redeliverAfter);
    this.#scripts = new ScriptRunner(action, client, timeout);
    this.#keys = ["stream", "state"].map((part) => `weft:channel:${hashTag(name)}:${part}`);
    this.#pushers = new PollingQueue({
      owner: OWNER,
      name: "push",
      script: PUSH,
      batchSize: BATCH_SIZE,
      attempt: (values) => this.#add(values, upperBound, lowerBound),
    });
    this.#poppers = new PollingQueue({
      owner: OWNER,
      name: "pop",
      script: POP,
      batchSize: BATCH_SIZE,
      attempt: ({ length }) => this.#take(length, redeliverAfter),
      undo: (entry) => this.#giveBack(entry),
    });
  }

  /**
   * Waits while the channel is full. After "closed" or "timeout" nothing was pushed. A call that is
   * interrupted or times out while Redis has its value first waits up to 500 ms for the answer, and
   * succeeds if the value went in. Without an answer the outcome is unknown, and the error says so.
   */
  async push(value: T, options?: WaitOptions): Promise<"success" | "closed" | "timeout"> {
    const json = toJson(value);
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    if (this.#disposal !== undefined) return completed("closed");
    return await this.#pushers.wait(json, options) ?? "timeout";
  }

  /**
   * Waits for a value. "closed" comes only once the channel is closed and every value has been
   * acknowledged. A call that is interrupted or times out takes no value: one that was on its way
   * is given back, or delivered again after `redeliverAfter` if Redis cannot be reached.
   */
  async pop(
    options?: WaitOptions,
  ): Promise<({ status: "success" } & Delivery<T>) | { status: "closed" | "timeout" }> {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    if (this.#disposal !== undefined) return completed({ status: "closed" });
    const entry = await this.#poppers.wait(undefined, options) ?? "timeout";
    if (typeof entry === "string") return { status: entry };
    const [id, attempt, json] = entry;
    const ack = () => this.#awaitCleanUp("ack", this.#scripts.run(ACK, this.#keys, [id]));
    try {
      return { status: "success", value: JSON.parse(json), attempt, ack };
    } catch (error) {
      const why = `entry ${id} of ${this.#keys[0]} is not JSON; remove it with XDEL`;
      throw POP.error(why, false, error);
    }
  }

  /**
   * Closes the channel for every process: pushes are refused, waiting ones too, and the values in
   * it can still be popped. It is never interrupted.
   */
  close(): Promise<void> {
    return this.#awaitCleanUp("close", this.#scripts.run(CLOSE, this.#keys, []));
  }

  /** Pops until the channel is closed and drained. Leaving the loop does not close the channel. */
  [Symbol.asyncIterator](): AsyncIterator<Delivery<T>> {
    return keepingContext({
      next: async () => {
        const result = await this.pop();
        if (result.status !== "success") return { done: true, value: undefined };
        const { value, attempt, ack } = result;
        return { done: false, value: { value, attempt, ack } };
      },
    });
  }

  /**
   * Frees what this process holds; the channel stays open. This object's pushes and pops report
   * "closed" from now on, and its deliveries can still be acknowledged.
   */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#awaitCleanUp("dispose", this.#disposal ??= this.#endQueues());
  }

  async #endQueues(): Promise<void> {
    const giveUp = () =>
      this.#scripts.abandon("the channel was disposed, and Redis did not answer");
    const timer = realClock.setTimer(realClock.after(DISPOSAL_TIMEOUT), giveUp);
    await Promise.all([this.#pushers.end("closed"), this.#poppers.end("closed")]);
    realClock.clearTimer(timer);
  }

  /**
   * Waits uninterruptibly for an ack, a close or the disposal. Then it has the waiters try again,
   * because there may now be room, or the channel may be closed.
   */
  #awaitCleanUp(name: string, work: Promise<unknown>): Promise<void> {
    const wait = suspend<void>({ name, isExternal: true }, UNINTERRUPTIBLE, { owner: OWNER });
    work.then(() => {
      this.#pushers.retryNow();
      if (name === "close") this.#poppers.retryNow();
      wait.wake();
    }, (error) => wait.fail(error));
    return wait.promise;
  }

  async #add(values: string[], ...bounds: number[]) {
    const args = [...bounds.map(String), ...values];
    const count = Number(await this.#scripts.run(PUSH, this.#keys, args));
    if (count > 0) this.#poppers.retryNow();
    return {
      results: count < 0 ? Array(values.length).fill("closed") : Array(count).fill("success"),
    };
  }

  async #take(count: number, redeliverAfter: number) {
    const now = realClock.now();
    const age = now >= this.#nextScan ? `${Math.ceil(redeliverAfter)}` : "";
    const reply = await this.#scripts.run(POP, this.#keys, [`${count}`, age]);
    if (!Array.isArray(reply)) return { results: Array(count).fill("closed") };
    const [staleCount, entries] = reply as [unknown, unknown[][]];
    // A client may be set to give buffers for text, and text for numbers.
    const results = entries.map(([id, n, json]): Entry => [String(id), Number(n), String(json)]);
    if (age !== "" && Number(staleCount) < count) this.#nextScan = now + SCAN_INTERVAL;
    return { results };
  }

  async #giveBack(entry: Entry | "closed"): Promise<void> {
    if (entry === "closed") return;
    this.#nextScan = 0;
    await this.#scripts.run(GIVE_BACK, this.#keys, [entry[0], `${entry[1]}`]);
  }
}
