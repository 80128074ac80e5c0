import { inEmptyContext, realClock } from "../../service/_core/mod.ts";
import { BATCH_SIZE, type Entry } from "./_store.ts";

/** Gathers the entries of one turn of the event loop, and sends them in few commands. */
export class Outbox {
  readonly #send: (entries: Entry[]) => Promise<unknown>;
  #batch: { entries: Entry[]; sent: PromiseWithResolvers<unknown> } | undefined;

  constructor(send: (entries: Entry[]) => Promise<unknown>) {
    this.#send = send;
  }

  /** Settles as the command does in which the entry was sent. */
  add(entry: Entry): Promise<unknown> {
    if (this.#batch?.entries.length === BATCH_SIZE) this.#flush();
    if (this.#batch === undefined) {
      this.#batch = { entries: [], sent: Promise.withResolvers() };
      inEmptyContext(() => realClock.defer(this.#flush));
    }
    this.#batch.entries.push(entry);
    return this.#batch.sent.promise;
  }

  /** Has what has gathered so far, which may be nothing, go along with another command. */
  sendWith<T>(send: (entries: Entry[]) => Promise<T>): Promise<T> {
    const batch = this.#batch;
    this.#batch = undefined;
    const result = send(batch?.entries ?? []);
    batch?.sent.resolve(result);
    return result;
  }

  readonly #flush = (): void => {
    if (this.#batch !== undefined) inEmptyContext(() => this.sendWith(this.#send));
  };
}
