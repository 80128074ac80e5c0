// Which threads are alive, in memory that all of them share, so that what a dead one held can be
// taken from it. A thread enters itself in the table. It is struck out by another thread, and only
// once it can run no more code: `thread.ts` and `lifelines.ts` say how that is known.
import { isMainThread, threadId } from "node:worker_threads";
import { HoldGroup, inEmptyContext } from "../../_core/mod.ts";

/** This thread, as shared memory names it. Zero stands for nobody. */
export const SELF: number = threadId + 1;
export const MAX_THREADS = 1024;
/** The cell after the threads counts the deaths. */
const DEATHS = MAX_THREADS;

let table: Int32Array<SharedArrayBuffer> | undefined;

/** The first thread to need the table makes it. */
function cells(): Int32Array<SharedArrayBuffer> {
  if (table === undefined) joinTable(new SharedArrayBuffer(4 * (MAX_THREADS + 1)));
  return table!;
}

/** The table, to hand to a new thread. */
export function livenessTable(): SharedArrayBuffer {
  return cells().buffer;
}

export function joinTable(memory: SharedArrayBuffer): void {
  table = new Int32Array(memory);
  // Another copy of Weft on this thread may have entered it.
  if (rowOf(SELF) >= 0) return;
  for (let row = 0; row < MAX_THREADS; row++) {
    if (Atomics.compareExchange(table, row, 0, SELF) === 0) return;
  }
  throw new RangeError(`Cannot start a thread: ${MAX_THREADS} are running, which is the limit`);
}

function rowOf(thread: number): number {
  const table = cells();
  for (let row = 0; row < MAX_THREADS; row++) {
    if (Atomics.load(table, row) === thread) return row;
  }
  return -1;
}

export function isAlive(thread: number): boolean {
  return thread === SELF || rowOf(thread) >= 0;
}

/** Strikes out a thread that has stopped, and tells all the others. */
export function markDead(thread: number): void {
  const row = rowOf(thread);
  if (row < 0 || Atomics.compareExchange(cells(), row, thread, 0) !== thread) return;
  Atomics.add(cells(), DEATHS, 1);
  Atomics.notify(cells(), DEATHS);
}

/** Rises each time a thread is struck out. */
export function deathCount(): number {
  return Atomics.load(cells(), DEATHS);
}

/** Calls back after each death from now on. Between deaths it takes no CPU and holds nothing. */
export function watchDeaths(onDeath: () => void): void {
  inEmptyContext(async () => {
    for (let seen = deathCount();; onDeath()) {
      await Atomics.waitAsync(cells(), DEATHS, seen).value;
      seen = deathCount();
    }
  });
}

/**
 * The waits on shared objects. They keep the main thread alive only while it has started others.
 */
export const WAITS_FOR_THREADS: HoldGroup = new HoldGroup();
WAITS_FOR_THREADS.enable(!isMainThread);

let children = 0;

/** Counts a thread that this one has started in or out. */
export function countChild(change: 1 | -1): void {
  children += change;
  WAITS_FOR_THREADS.enable(!isMainThread || children > 0);
}
