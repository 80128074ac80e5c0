// Extends the leases of a consumer's jobs, with one timer and few commands for all of them. A job
// that ends within a fifth of its lease costs nothing here.
//
// A lease is lost when Redis says that another consumer has the value. It is also given up when no
// extension could be confirmed until shortly before its end: this process may be the only one that
// cannot reach Redis, and the job must have stopped here before it starts elsewhere.
import { inEmptyContext, realClock, type Timer } from "../../service/_core/mod.ts";
import { BATCH_SIZE, type ChannelStore, type Entry } from "./_store.ts";

// Shares of the lease.
const CHECK_EVERY = 0.1;
const EXTEND_AFTER = 0.2;
const GIVE_UP_AFTER = 0.8;
/** Redis has this long to answer even if it was our own stall that made the question late. */
const LEAST_PATIENCE = 0.5;

export interface LeaseHolder {
  readonly entry: Entry;
  leaseLost(): void;
}

interface Held {
  /** When the last command was sent that is known to have started the lease again. */
  confirmedAt: number;
  /** When Redis was first asked since then. */
  askedAt: number;
  isAsking: boolean;
}

export class LeaseKeeper {
  readonly #store: ChannelStore;
  readonly #lease: number;
  readonly #onError: (error: unknown) => void;
  readonly #held = new Map<LeaseHolder, Held>();
  #timer: Timer | undefined;

  constructor(store: ChannelStore, lease: number, onError: (error: unknown) => void) {
    this.#store = store;
    this.#lease = lease;
    this.#onError = onError;
  }

  /**
   * Those of a pop's values that may be started. After a slow reply some may be another consumer's
   * by now, so Redis is asked. If that fails, the leases are given up in the usual way.
   */
  async confirm(entries: Entry[], since: number): Promise<Entry[]> {
    if (entries.length === 0 || realClock.now() < since + GIVE_UP_AFTER * this.#lease) {
      return entries;
    }
    const areHeld = await this.#store.extend(entries).catch(this.#onError);
    return entries.filter((_, index) => areHeld?.[index] !== false);
  }

  /** `since` is when the pop was sent. */
  keep(holder: LeaseHolder, since: number): void {
    this.#held.set(holder, { confirmedAt: since, askedAt: Infinity, isAsking: false });
    this.#timer ??= this.#setTimer();
  }

  drop(holder: LeaseHolder): void {
    this.#held.delete(holder);
  }

  /** After a stall, this keeps the consumer's own next pop from taking over its jobs. */
  extendIfLate(): void {
    if (this.#timer !== undefined && this.#timer.rank <= realClock.now()) this.#extendDue();
  }

  stop(): void {
    this.#held.clear();
    if (this.#timer !== undefined) realClock.clearTimer(this.#timer);
  }

  #setTimer(): Timer {
    const timer = realClock.setTimer(realClock.after(CHECK_EVERY * this.#lease), this.#check);
    // It is the consumer's wait that keeps the process alive.
    realClock.unrefTimer(timer);
    return timer;
  }

  readonly #check = (): void => {
    const now = realClock.now();
    for (const [holder, { confirmedAt, askedAt }] of this.#held) {
      const isNearItsEnd = now >= confirmedAt + GIVE_UP_AFTER * this.#lease;
      if (isNearItsEnd && now >= askedAt + LEAST_PATIENCE * this.#lease) this.#lose(holder);
    }
    this.#extendDue();
    this.#timer = this.#held.size === 0 ? undefined : this.#setTimer();
  };

  #extendDue(): void {
    const now = realClock.now();
    const due = [...this.#held].filter(([, { isAsking, confirmedAt }]) =>
      !isAsking && now >= confirmedAt + EXTEND_AFTER * this.#lease
    );
    for (let start = 0; start < due.length; start += BATCH_SIZE) {
      inEmptyContext(() => this.#extend(due.slice(start, start + BATCH_SIZE), now));
    }
  }

  async #extend(batch: [LeaseHolder, Held][], now: number): Promise<void> {
    for (const [, held] of batch) {
      held.isAsking = true;
      held.askedAt = Math.min(held.askedAt, now);
    }
    const results = await this.#store.extend(batch.map(([{ entry }]) => entry)).catch(
      this.#onError,
    );
    for (const [index, [holder, held]] of batch.entries()) {
      held.isAsking = false;
      if (results === undefined) continue;
      if (results[index]) Object.assign(held, { confirmedAt: now, askedAt: Infinity });
      else this.#lose(holder);
    }
  }

  #lose(holder: LeaseHolder): void {
    if (this.#held.delete(holder)) holder.leaseLost();
  }
}
