// Promises that settle one another never return to the event loop. Everything in Weft that
// settles one asks here first, so that I/O and timers get a turn about every millisecond.
import { elapsed, nextTick, setImmediate } from "../../_internal/runtime/timers.ts";

const SLICE = 1;
/**
 * Reading the clock costs more than a channel operation, so quick calls share a reading. If slow
 * work follows, that many calls pass before it is noticed. So one more call shares a reading only
 * for each `CALLS_PER_STEP` quick ones in a row, and a short burst earns next to nothing.
 */
const MAX_STRIDE = 32;
const CALLS_PER_STEP = 512;
/** Calls count as quick while readings are no further apart than this. */
const QUICK = SLICE / 4;
/**
 * Deno polls its sockets only on every 61st turn of a loop that never idles. With one turn after
 * each slice a local request takes 120 ms, and with this many 4 ms.
 */
const TURNS_AFTER_SLICE = 32;
/** Turns that take this long in all have done I/O already. */
const MAX_BREAK = SLICE / 8;
/**
 * A slice that has run for this long has kept a peer waiting, and the next may be as long. The
 * break after it can afford the turns for several polls, which a response needs to get through.
 */
const LONG_SLICE = 10;
const TURNS_AFTER_LONG_SLICE = 256;
const MAX_LONG_BREAK = 20;

let isOpen = false;
let startedAt = 0;
let checkedAt = 0;
let quickCalls = 0;
let countdown = 0;
let pendingTurn: Promise<void> | undefined;

/** Whether the event loop has gone without a turn for a whole slice. */
export function sliceIsOver(): boolean {
  return --countdown > 0 ? false : readClock();
}

/** Makes the next `sliceIsOver()` read the clock, for a caller who has asked to give way. */
export function checkSliceNext(): void {
  countdown = 0;
}

function readClock(): boolean {
  const now = elapsed();
  if (!isOpen) {
    quickCalls = 0;
    openSlice(now);
  }
  if (now - checkedAt >= QUICK) quickCalls = 0;
  checkedAt = now;
  const isOver = now - startedAt >= SLICE;
  countdown = isOver ? 0 : Math.min(1 + Math.floor(quickCalls / CALLS_PER_STEP), MAX_STRIDE);
  quickCalls += countdown;
  return isOver;
}

function openSlice(now: number): void {
  if (!isOpen) setImmediate(closeSlice);
  isOpen = true;
  startedAt = checkedAt = now;
}

function closeSlice(): void {
  isOpen = false;
  countdown = 0;
}

/**
 * Calls back after I/O has had a turn, with a slice of its own that no earlier caller has spent.
 */
export function onNextTurn(callback: () => void): void {
  const since = elapsed();
  const spent = isOpen ? since - startedAt : 0;
  const isLong = spent >= LONG_SLICE;
  const maxBreak = isLong ? Math.min(spent / 8, MAX_LONG_BREAK) : MAX_BREAK;
  let turns = isLong ? TURNS_AFTER_LONG_SLICE : spent >= SLICE ? TURNS_AFTER_SLICE : 1;
  setImmediate(function turn() {
    const now = elapsed();
    if (--turns > 0 && now - since < maxBreak) return void setImmediate(turn);
    // The break is no slow work of the caller's, so its run of quick calls goes on.
    openSlice(now);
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
