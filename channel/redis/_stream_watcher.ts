// Tells waiting pops when to ask again, by a blocking read on a connection of its own. The read
// takes no value, which is left to the pop's script: so a pop may leave at any moment, and a lost
// connection loses nothing. Whenever the read cannot be used, the pops poll as they do without it.
import type { Connection } from "../../_redis/connection.ts";
import { classify } from "../../_redis/failures.ts";
import { realClock } from "../../service/_core/mod.ts";
import { POP } from "./_pop_script.ts";

/**
 * How long one read blocks. It bounds how long closing the client can take, and how late a pop
 * learns of a change by a process that runs Weft 0.1, which wakes nobody.
 */
export const BLOCK = 1000;

export class StreamWatcher {
  readonly #connection: Connection;
  readonly #stream: string;
  readonly #listeners = new Set<() => void>();
  #readSince = 0;
  /** After a failure, no read is tried until this time. */
  #nextTry = 0;
  /** A refusal that no pop has been told of yet. */
  #refusal: unknown;
  /** The read that is under way. It never rejects. */
  reading: Promise<void> | undefined;

  constructor(connection: Connection, stream: string) {
    this.#connection = connection;
    this.#stream = stream;
  }

  /** Throws if Redis has refused the read for good, as for want of a permission. */
  throwIfRefused(): void {
    const cause = this.#refusal;
    this.#refusal = undefined;
    if (cause === undefined) return;
    throw POP.error(`blockingClient was refused: ${classify(cause).text}`, false, cause);
  }

  /**
   * Calls back once, when the stream or its wake-up stream has an entry after these ids, or sooner.
   * Returns false if that cannot be relied on at present.
   */
  watch(ids: string[], onChange: () => void): boolean {
    const now = realClock.now();
    if (now < this.#nextTry || this.#connection.checkState() !== "ready") return false;
    this.#listeners.add(onChange);
    // A read that began from earlier ids ends no later than a new one would.
    if (this.reading !== undefined) return now < this.#readSince + 2 * BLOCK;
    this.#readSince = now;
    this.reading = this.#read(ids);
    return true;
  }

  async #read(ids: string[]): Promise<void> {
    const keys = [this.#stream, `${this.#stream}:wake`];
    const command = ["XREAD", "COUNT", "1", "BLOCK", `${BLOCK}`, "STREAMS", ...keys, ...ids];
    try {
      await this.#connection.send(command, this.#stream);
    } catch (error) {
      this.#nextTry = realClock.after(BLOCK);
      if (classify(error).duration === "permanent") this.#refusal = error;
    }
    this.reading = undefined;
    const listeners = [...this.#listeners];
    this.#listeners.clear();
    for (const listener of listeners) listener();
  }
}
