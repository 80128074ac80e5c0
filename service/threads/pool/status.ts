// What a pool and its workers show each other in shared memory, beside their queues.
import { Parker } from "./parker.ts";

// Each of the pool's cells has a cache line, after that of its parker.
const INTERRUPTIONS = 16;
const FIRST_SEAT = 32;

/**
 * One for each pool. The cell of a seat holds the id of its worker while that has no task, the
 * negated id while it has some, and zero while the seat is empty.
 */
export class PoolStatus {
  readonly parker: Parker;
  readonly #cells: Int32Array<SharedArrayBuffer>;

  static create(seats: number): PoolStatus {
    return new PoolStatus(new SharedArrayBuffer(4 * (FIRST_SEAT + seats)));
  }

  constructor(readonly memory: SharedArrayBuffer) {
    this.parker = new Parker(memory);
    this.#cells = new Int32Array(memory);
  }

  /** Rises when any task is interrupted, so that an interruption point reads just one cell. */
  get interruptions(): number {
    return Atomics.load(this.#cells, INTERRUPTIONS);
  }

  countInterruption(): void {
    Atomics.add(this.#cells, INTERRUPTIONS, 1);
  }

  /** Gives the seat to a worker, or with zero empties it. */
  assign(seat: number, worker: number): void {
    Atomics.store(this.#cells, FIRST_SEAT + seat, worker);
  }

  /** False once the pool has dismissed the worker, which must then take no more tasks. */
  isSeated(seat: number, worker: number): boolean {
    return Math.abs(Atomics.load(this.#cells, FIRST_SEAT + seat)) === worker;
  }

  setIdle(seat: number, worker: number, isIdle: boolean): void {
    const value = isIdle ? worker : -worker;
    Atomics.compareExchange(this.#cells, FIRST_SEAT + seat, -value, value);
  }

  /** The number of workers that have no task, those that are still starting included. */
  get idleWorkers(): number {
    let count = 0;
    for (let cell = FIRST_SEAT; cell < this.#cells.length; cell++) {
      if (Atomics.load(this.#cells, cell) > 0) count++;
    }
    return count;
  }
}

const HEARTBEAT = 1;

/** One for each worker. */
export class WorkerStatus {
  readonly parker: Parker;
  readonly #cells: Int32Array<SharedArrayBuffer>;
  #beats = 0;

  constructor(readonly memory: SharedArrayBuffer = new SharedArrayBuffer(8)) {
    this.parker = new Parker(memory);
    this.#cells = new Int32Array(memory);
  }

  /**
   * Zero while the worker starts or runs a task, either of which may take any time. Otherwise it
   * changes each time the worker looks for work.
   */
  get heartbeat(): number {
    return Atomics.load(this.#cells, HEARTBEAT);
  }

  beat(isInTask: boolean): void {
    this.#beats = this.#beats % 2 ** 30 + 1;
    Atomics.store(this.#cells, HEARTBEAT, isInTask ? 0 : this.#beats);
  }
}
