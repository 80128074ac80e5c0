import { classify } from "../../_redis/failures.ts";
import type { Answer } from "../../_redis/polling_queue.ts";
import type { Script } from "../../_redis/script.ts";
import { ScriptRunner } from "../../_redis/script_runner.ts";
import { realClock, within } from "../../service/_core/mod.ts";
import { POP } from "./_pop_script.ts";
import { ACK, CLOSE, EXTEND, GIVE_BACK, NACK, PUSH, STATS, WAKE_READERS } from "./_scripts.ts";
import type { Settings } from "./_settings.ts";
import { BLOCK, type StreamWatcher } from "./_stream_watcher.ts";

/** The most values that one command brings or asks for. */
export const BATCH_SIZE = 64;

/** A value as the stream keeps it, with the trace context of its push. */
export interface Stored {
  readonly json: string;
  readonly carrier: string | undefined;
}

/** One delivery of a value. */
export interface Entry extends Stored {
  readonly id: string;
  readonly attempt: number;
}

interface PopOptions {
  /** Deliveries to acknowledge first. */
  readonly acks?: Entry[];
  /** Whether new values go before those that come again. */
  readonly prefersNew?: boolean;
  /**
   * Whether the caller has leases that are good at present. If a stall holds the command back until
   * they have run out, it must not take them over.
   */
  readonly keepsLeases?: boolean;
}

const isClosed = (reply: unknown) => !Array.isArray(reply) && Number(reply) === -1;

function entriesOf(reply: unknown): Entry[] {
  const deliveries: unknown[][] = Array.isArray(reply) ? reply[0] : [];
  return deliveries.map(([id, json, attempt = 1, carrier]) => ({
    id: String(id),
    attempt: Number(attempt),
    json: String(json),
    carrier: carrier === undefined ? undefined : String(carrier),
  }));
}

const namesOf = (entries: Entry[]) => entries.flatMap(({ id, attempt }) => [id, `${attempt}`]);

/**
 * A channel's scripts as methods, each one round trip. The replies are converted throughout, since
 * a client may be set to give buffers for text, and text for numbers.
 */
export class ChannelStore {
  readonly #settings: Settings;
  readonly #scripts: ScriptRunner;
  /** With `replicas`, pushes go by the connection that may wait for them. */
  readonly #pushScripts: ScriptRunner;
  readonly #watcher: StreamWatcher | undefined;
  /** For the scripts that leave the timers alone. A channel that nobody has read has none. */
  readonly #keysWithoutTimers: string[];

  constructor(settings: Settings, watcher: StreamWatcher | undefined) {
    const { connection, blocking, replicas, timeout, keys } = this.#settings = settings;
    this.#scripts = new ScriptRunner(connection, timeout);
    this.#pushScripts = replicas > 0 ? new ScriptRunner(blocking!, timeout) : this.#scripts;
    this.#watcher = watcher;
    this.#keysWithoutTimers = keys.slice(0, 2);
  }

  async push(values: Stored[]): Promise<Answer<"success" | "closed">> {
    const { upperBound, lowerBound, replicas } = this.#settings;
    const args = [`${upperBound}`, `${lowerBound}`, `${values.length}`];
    for (const { json } of values) args.push(json);
    if (values.some(({ carrier }) => carrier)) {
      args.push(...values.map(({ carrier = "" }) => carrier));
    }
    const { epoch } = this.#pushScripts.connection;
    const reply = await this.#pushScripts.run(PUSH, this.#keysWithoutTimers, args);
    if (reply === undefined) return { results: [] };
    if (isClosed(reply)) return { results: values.map(() => "closed"), room: BATCH_SIZE };
    const [count, room] = (reply as unknown[]).map(Number);
    if (count > 0 && replicas > 0) await this.#waitForReplicas(epoch);
    return { results: Array(count).fill("success"), room };
  }

  /** Takes back a push that is waiting for Redis to return. It then has no results. */
  recallPush(): boolean {
    return this.#pushScripts.recall(PUSH);
  }

  async #waitForReplicas(epoch: number): Promise<void> {
    const { replicas, timeout, keys } = this.#settings;
    const { connection } = this.#pushScripts;
    let why: string | undefined = `fewer than ${replicas} replicas had it within ${timeout} ms`;
    let cause;
    const waiting = connection.waitForReplicas(keys[0], replicas, timeout).then(
      (count) => {
        // On a new connection, WAIT speaks of a server that may never have had the value.
        if (connection.epoch !== epoch) why = "the connection was lost before a replica had it";
        else if (count >= replicas) why = undefined;
      },
      (error) => why = classify(cause = error).text,
    );
    await within(realClock, realClock.after(timeout), waiting);
    if (why !== undefined) throw PUSH.error(why, true, cause);
  }

  /**
   * Takes up to `count` values. If there are fewer and the answer has a `retryAfter`, then
   * `onChange` is called as soon as there may be more.
   */
  async pop(
    count: number,
    onChange: () => void,
    { acks = [], prefersNew, keepsLeases }: PopOptions = {},
  ): Promise<Answer<Entry> | "closed"> {
    const { keys, redeliverAfter } = this.#settings;
    const watcher = this.#watcher;
    if (acks.length === 0) watcher?.throwIfRefused();
    const flags = (watcher === undefined ? "" : "b") + (prefersNew ? "n" : "");
    const asOf = keepsLeases ? this.#scripts.redisTime() ?? "" : "";
    const args = [`${count}`, `${redeliverAfter}`, flags, `${asOf}`, ...acks.map(({ id }) => id)];
    const reply = await this.#scripts.run(POP, keys, args, undefined, this.#giveBackLate);
    if (isClosed(reply)) return "closed";
    const [, ...rest] = reply as unknown[];
    const results = entriesOf(reply);
    if (rest.length === 1) return { results, room: BATCH_SIZE };
    if (rest.length === 0 || !watcher!.watch(rest.slice(0, 2).map(String), onChange)) {
      return { results };
    }
    return { results, retryAfter: Math.max(1, Math.min(Number(rest[2]), 2 * BLOCK)) };
  }

  /** Nobody has the values of a reply that came after its call had failed. */
  readonly #giveBackLate = (reply: unknown): void => {
    const entries = entriesOf(reply);
    if (entries.length > 0) this.giveBack(entries).catch(() => {});
  };

  /** Tells for each delivery whether it is still held, and so was extended. */
  async extend(entries: Entry[]): Promise<boolean[]> {
    const reply = await this.#scripts.run(EXTEND, this.#settings.keys, namesOf(entries));
    return (reply as unknown[]).map((isHeld) => Number(isHeld) === 1);
  }

  /** Gives values back after a failed attempt. */
  nack(entries: Entry[], delay: number): Promise<unknown> {
    return this.#return(NACK, entries, delay);
  }

  /** Gives values back with no attempt counted. */
  giveBack(entries: Entry[], delay = 0): Promise<unknown> {
    return this.#return(GIVE_BACK, entries, delay);
  }

  #return(script: Script, entries: Entry[], delay: number): Promise<unknown> {
    const { keys, redeliverAfter } = this.#settings;
    return this.#scripts.run(script, keys, [`${delay}`, `${redeliverAfter}`, ...namesOf(entries)]);
  }

  ack(entries: Entry[]): Promise<unknown> {
    return this.#scripts.run(ACK, this.#settings.keys, entries.map(({ id }) => id));
  }

  close(): Promise<unknown> {
    return this.#scripts.run(CLOSE, this.#keysWithoutTimers, []);
  }

  async stats(): Promise<
    { waiting: number; inFlight: number; oldestAge: number; isClosed: boolean }
  > {
    const reply = await this.#scripts.run(STATS, this.#keysWithoutTimers, []);
    const [size, inFlight, oldestAge, closed] = (reply as unknown[]).map(Number);
    return { waiting: size - inFlight, inFlight, oldestAge, isClosed: closed === 1 };
  }

  /** Ends the blocking read, if one is under way. Never rejects. */
  async unblock(): Promise<void> {
    const reading = this.#watcher?.reading;
    if (reading === undefined) return;
    await this.#scripts.run(WAKE_READERS, this.#keysWithoutTimers, []).then(
      () => reading,
      () => {},
    );
  }

  /** Fails the calls that wait for Redis's answer: all, or those of `scripts`. */
  abandon(why: string, scripts?: Script[]): void {
    this.#scripts.abandon(why, scripts);
    this.#pushScripts.abandon(why, scripts);
  }

  /** The value of a delivery. Throws StoreError if something else has written to the stream. */
  parse(entry: Entry): unknown {
    try {
      return JSON.parse(entry.json);
    } catch (error) {
      const why = `entry ${entry.id} of ${this.#settings.keys[0]} is not JSON; remove it with XDEL`;
      throw POP.error(why, false, error);
    }
  }
}
