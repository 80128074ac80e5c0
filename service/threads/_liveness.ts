// Which threads are alive, in memory that all of them share, so that what a dead one held can be
// taken from it. A thread enters itself, and its parent strikes it out when it has exited.
import { threadId } from "node:worker_threads";

/** This thread, as shared memory names it. Zero stands for nobody. */
export const SELF: number = threadId + 1;
export const MAX_THREADS = 1024;

/** The threads, and behind them the parent of each. */
let table: Int32Array<SharedArrayBuffer> | undefined;

/** The table, to hand to a new thread. The first thread to ask makes it. */
export function livenessTable(): Int32Array<SharedArrayBuffer> {
  if (table === undefined) joinTable(new Int32Array(new SharedArrayBuffer(8 * MAX_THREADS)), 0);
  return table!;
}

export function joinTable(shared: Int32Array<SharedArrayBuffer>, parent: number): void {
  table = shared;
  for (let row = 0; row < MAX_THREADS; row++) {
    if (Atomics.compareExchange(table, row, 0, SELF) !== 0) continue;
    return void Atomics.store(table, MAX_THREADS + row, parent);
  }
  throw new RangeError(`Cannot start a thread: ${MAX_THREADS} are running, which is the limit`);
}

/** Strikes out a thread that has exited, and those that it had started, which end with it. */
export function markDead(thread: number): void {
  for (let row = 0; table !== undefined && row < MAX_THREADS; row++) {
    const member = Atomics.load(table, row);
    if (member === thread) {
      Atomics.store(table, MAX_THREADS + row, 0);
      Atomics.store(table, row, 0);
    } else if (member !== 0 && Atomics.load(table, MAX_THREADS + row) === thread) markDead(member);
  }
}

export function isAlive(thread: number): boolean {
  for (let row = 0; table !== undefined && row < MAX_THREADS; row++) {
    if (Atomics.load(table, row) === thread) return true;
  }
  return thread === SELF;
}
