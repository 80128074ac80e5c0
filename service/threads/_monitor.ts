import { nextTurn, outside, realClock, sliceIsOver, type Timer } from "../_core/mod.ts";
import { ShortLock } from "./_short_lock.ts";

const VERSION = 0;
/** Some thread sleeps until the version changes. */
const IS_WATCHED = 1;
/** How often a thread with waiters looks for threads that have died. */
const PATROL = 50;

export interface Monitored {
  /** Grants what it can to this thread's waiters. Called without the lock. */
  serve(): void;
  /** Takes back what dead threads held. Called with the lock. */
  dropDead(): void;
}

/**
 * The lock of a shared object, at the start of its memory, and the way in which its waiters hear of
 * changes on other threads without blocking their own.
 */
export class Monitor extends ShortLock {
  static override readonly BYTES: number = ShortLock.BYTES + 8;
  readonly #cells: Int32Array<SharedArrayBuffer>;
  #waiters = 0;
  #isWatching = false;
  #isNotifyDue = false;
  /** It also holds the event loop open, which `Atomics.waitAsync` does not. */
  #patrol: Timer | undefined;

  constructor(readonly memory: SharedArrayBuffer, private readonly object: Monitored) {
    super(memory);
    this.#cells = new Int32Array(memory, ShortLock.BYTES, 2);
  }

  /** With the lock held: a waiter on some thread may be able to go on. */
  changed(): void {
    if (this.#cells[IS_WATCHED] === 0) return;
    this.#cells[IS_WATCHED] = 0;
    Atomics.add(this.#cells, VERSION, 1);
    this.#isNotifyDue = true;
  }

  override release(): void {
    super.release();
    if (!this.#isNotifyDue) return;
    this.#isNotifyDue = false;
    Atomics.notify(this.#cells, VERSION);
  }

  /** Counts a waiter of this thread in or out. */
  countWaiter(change: 1 | -1): void {
    this.#waiters += change;
    if (this.#waiters === 0 && this.#patrol !== undefined) {
      realClock.clearTimer(this.#patrol);
      this.#patrol = undefined;
    }
    if (this.#waiters === 0 || this.#isWatching) return;
    this.#isWatching = true;
    outside(() => this.#watch(), realClock);
  }

  async #watch(): Promise<void> {
    // The first waiter is still being set up.
    await undefined;
    // Serving before asking for a notification mostly spares the notification.
    while (this.#serve()) {
      this.acquire();
      this.#cells[IS_WATCHED] = 1;
      const version = this.#cells[VERSION];
      this.release();
      if (!this.#serve()) break;
      this.#patrol ??= realClock.setTimer(realClock.after(PATROL), this.#onPatrol);
      await Atomics.waitAsync(this.#cells, VERSION, version).value;
      if (sliceIsOver()) await nextTurn();
    }
    this.#isWatching = false;
  }

  /** Whether waiters are left. */
  #serve(): boolean {
    this.object.serve();
    return this.#waiters > 0;
  }

  readonly #onPatrol = (): void => {
    this.#patrol = undefined;
    this.acquire();
    this.object.dropDead();
    this.release();
    // Another round of the watch sets the next patrol. It also makes up for a thread that died
    // between a change and its notification.
    Atomics.notify(this.#cells, VERSION);
  };
}
