import { type Entry, WaitQueue, type WaitTarget } from "../../_core/mod.ts";
import { isAlive, MAX_THREADS, SELF, WAITS_FOR_THREADS } from "./liveness.ts";
import type { Monitor } from "./monitor.ts";

const LAST_TICKET = 0;
const ROWS = 1;
const FIRST_ROW = 2;
// A row is a thread that has waiters.
const THREAD = 0;
const FIRST_TICKET = 1;
const COUNT = 2;
const ROW_SIZE = 3;

/**
 * This thread's part of a wait queue that spans threads. Each waiter draws a ticket, and shared
 * memory shows each thread's first ticket and how much its waiters claim, so nobody barges. A
 * waiter is granted only by its own thread, so a grant cannot cross an interruption.
 */
export class SharedWaitQueue<T, D = undefined> extends WaitQueue<T, D> {
  static readonly BYTES: number = 8 * (FIRST_ROW + ROW_SIZE * MAX_THREADS);
  readonly #monitor: Monitor;
  readonly #cells: Float64Array<SharedArrayBuffer>;
  readonly #tickets = new Map<Entry<T, D>, number>();
  readonly #claimOf: (entry: Entry<T, D>) => number;
  #claimed = 0;

  /** `claimOf` says how much is kept for a waiter, and must not change while it waits. */
  constructor(
    target: WaitTarget,
    monitor: Monitor,
    byteOffset: number,
    claimOf: (entry: Entry<T, D>) => number = () => 1,
  ) {
    super({ ...target, isExternal: true, keepsAlive: WAITS_FOR_THREADS });
    this.#monitor = monitor;
    this.#claimOf = claimOf;
    this.#cells = new Float64Array(monitor.memory, byteOffset, SharedWaitQueue.BYTES / 8);
  }

  /** With the lock held: the claims of all threads' waiters, who come first for what is `free`. */
  claims(free: number): number {
    if (this.#cells[ROWS] === 0) return 0;
    // Only threads with waiters are told of a death, and the dead must not hold up other callers.
    if (free > 0 && free <= this.#countBefore(Infinity)) this.dropDead();
    return this.#countBefore(Infinity);
  }

  /** With the lock held: no less than the claims of those before this thread's first waiter. */
  ahead(): number {
    return this.#countBefore(this.#tickets.get(this.first!)!);
  }

  /** With the lock held: removes the waiters of threads that have died. */
  dropDead(): void {
    for (let row = this.#end() - ROW_SIZE; row >= FIRST_ROW; row -= ROW_SIZE) {
      if (isAlive(this.#cells[row + THREAD])) continue;
      this.#remove(row);
      this.#monitor.changed();
    }
  }

  entered(entry: Entry<T, D>): void {
    this.#claimed += this.#claimOf(entry);
    this.#monitor.locked(() => {
      this.#tickets.set(entry, ++this.#cells[LAST_TICKET]);
      this.#publish();
    });
    this.#monitor.countWaiter(1);
  }

  left(entry: Entry<T, D>): void {
    this.#claimed -= this.#claimOf(entry);
    this.#tickets.delete(entry);
    this.#monitor.locked(() => {
      this.#publish();
      this.#monitor.changed();
    });
    this.#monitor.countWaiter(-1);
  }

  #end(): number {
    return FIRST_ROW + ROW_SIZE * this.#cells[ROWS];
  }

  #countBefore(ticket: number): number {
    const cells = this.#cells;
    let count = 0;
    for (let row = FIRST_ROW; row < this.#end(); row += ROW_SIZE) {
      if (cells[row + FIRST_TICKET] < ticket) count += cells[row + COUNT];
    }
    return count;
  }

  #publish(): void {
    const cells = this.#cells;
    let row = FIRST_ROW;
    while (row < this.#end() && cells[row + THREAD] !== SELF) row += ROW_SIZE;
    if (this.first === undefined) return void (row < this.#end() && this.#remove(row));
    cells[row + THREAD] = SELF;
    cells[row + FIRST_TICKET] = this.#tickets.get(this.first)!;
    cells[row + COUNT] = this.#claimed;
    if (row === this.#end()) cells[ROWS]++;
  }

  #remove(row: number): void {
    this.#cells.copyWithin(row, this.#end() - ROW_SIZE, this.#end());
    this.#cells[ROWS]--;
  }
}
