// Promises that settle one another never return to the event loop. Everything in Weft that
// settles one asks here first, so that I/O and timers get a turn about every millisecond.
import { elapsed, nextTick, setImmediate } from "../../_internal/runtime/timers.ts";

const SLICE = 1;
/** Reading the clock costs more than a channel operation, so quick calls share a reading. */
const MAX_STRIDE = 32;
const QUICK = SLICE / 20;
/**
 * Deno polls its sockets only on every 61st turn of a loop that never idles. With one turn after
 * each slice a local request takes 120 ms, and with this many 4 ms.
 */
const TURNS_AFTER_SLICE = 32;
/** Turns that take this long in all have done I/O already. */
const MAX_BREAK = SLICE / 8;

let isOpen = false;
let startedAt = 0;
let checkedAt = 0;
let stride = 1;
let countdown = 0;
let pendingTurn: Promise<void> | undefined;

/** Whether the event loop has gone without a turn for a whole slice. */
export function sliceIsOver(): boolean {
  return --countdown > 0 ? false : readClock();
}

function readClock(): boolean {
  const now = elapsed();
  if (!isOpen) {
    isOpen = true;
    startedAt = now;
    stride = 1;
    setImmediate(closeSlice);
  } else if (now - startedAt >= SLICE) {
    countdown = 0;
    return true;
  } else {
    stride = now - checkedAt < QUICK ? Math.min(stride * 2, MAX_STRIDE) : 1;
  }
  checkedAt = now;
  countdown = stride;
  return false;
}

function closeSlice(): void {
  isOpen = false;
  countdown = 0;
}

/** Calls back after I/O has had a turn, with a slice of its own that no earlier caller has spent. */
export function onNextTurn(callback: () => void): void {
  const since = elapsed();
  let turns = isOpen && since - startedAt >= SLICE ? TURNS_AFTER_SLICE : 1;
  setImmediate(function turn() {
    const now = elapsed();
    if (--turns > 0 && now - since < MAX_BREAK) return void setImmediate(turn);
    startedAt = now;
    stride = 1;
    callback();
  });
}

/** Resolves on the next turn, for all callers together and in their order. */
export function nextTurn(): Promise<void> {
  return pendingTurn ??= new Promise((resolve) =>
    onNextTurn(() => {
      pendingTurn = undefined;
      resolve();
    })
  );
}

export function turnIsPending(): boolean {
  return pendingTurn !== undefined;
}

/** Resolves once no promise callback is left to run, without a turn of the event loop. */
export async function microtasksDone(): Promise<void> {
  // A tick waits for the microtasks only if it is queued from one.
  await undefined;
  return new Promise((resolve) => nextTick(resolve));
}
