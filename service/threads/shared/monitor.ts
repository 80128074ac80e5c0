import { inEmptyContext, nextTurn, sliceIsOver } from "../../_core/mod.ts";
import { deathCount, watchDeaths } from "./liveness.ts";
import { SpinLock } from "./spin_lock.ts";

const VERSION = 0;
/** Some thread sleeps until the version changes. */
const IS_WATCHED = 1;

export interface Monitored {
  /** Grants what it can to this thread's waiters. Called without the lock. */
  serve(): void;
  /** Takes back what dead threads held. Called with the lock. */
  dropDead(): void;
}

/** The monitors that have waiters on this thread. One watch on the deaths serves them all. */
let watching: Set<Monitor> | undefined;

/**
 * The lock of a shared object, at the start of its memory, and the way in which its waiters hear of
 * changes on other threads without blocking their own. Nothing polls: a thread with waiters sleeps
 * in `Atomics.waitAsync` until the object changes or some thread dies.
 */
export class Monitor {
  static readonly BYTES: number = SpinLock.BYTES + 8;
  readonly #lock: SpinLock;
  readonly #cells: Int32Array<SharedArrayBuffer>;
  #waiters = 0;
  #deathsSeen = 0;
  #isWatching = false;
  #isNotifyDue = false;

  constructor(readonly memory: SharedArrayBuffer, private readonly object: Monitored) {
    this.#lock = new SpinLock(memory);
    this.#cells = new Int32Array(memory, SpinLock.BYTES, 2);
  }

  /** Runs a critical section, which must neither wait nor run user code. */
  locked<T>(section: () => T): T {
    const result = this.#lock.locked(section);
    if (this.#isNotifyDue) {
      this.#isNotifyDue = false;
      Atomics.notify(this.#cells, VERSION);
    }
    return result;
  }

  /** With the lock held: a waiter on some thread may be able to go on. */
  changed(): void {
    if (this.#cells[IS_WATCHED] === 0) return;
    this.#cells[IS_WATCHED] = 0;
    Atomics.add(this.#cells, VERSION, 1);
    this.#isNotifyDue = true;
  }

  /**
   * Serves all of this thread's waiters now. The exit of the last other thread releases their hold
   * on the process, which could then end before a notification that is on its way.
   */
  static serveAll(): void {
    for (const monitor of watching ?? []) monitor.#serve();
  }

  /** Counts a waiter of this thread in or out. */
  countWaiter(change: 1 | -1): void {
    this.#waiters += change;
    if (this.#waiters === 0 || this.#isWatching) return;
    this.#isWatching = true;
    if (watching === undefined) {
      const all = watching = new Set<Monitor>();
      watchDeaths(() => all.forEach((monitor) => Atomics.notify(monitor.#cells, VERSION)));
    }
    watching.add(this);
    inEmptyContext(() => this.#watch());
  }

  async #watch(): Promise<void> {
    // The first waiter is still being set up.
    await undefined;
    // Serving before asking for a notification mostly spares the notification.
    while (this.#serve()) {
      const version = this.locked(() => {
        this.#cells[IS_WATCHED] = 1;
        return this.#cells[VERSION];
      });
      if (!this.#serve()) break;
      await Atomics.waitAsync(this.#cells, VERSION, version).value;
      if (sliceIsOver()) await nextTurn();
    }
    this.#isWatching = false;
    watching!.delete(this);
  }

  /** Returns whether waiters are left. */
  #serve(): boolean {
    const deaths = deathCount();
    if (deaths !== this.#deathsSeen) this.locked(() => this.object.dropDead());
    this.#deathsSeen = deaths;
    this.object.serve();
    return this.#waiters > 0;
  }
}
