// Decides when to look for deadlocks. A cycle can form only when one of its fibers changes what it
// waits for, so those fibers are noted, and a while later the graph is searched from them alone.
// A program in which nothing changes has no timer.
import { elapsed } from "../../../_internal/runtime/timers.ts";
import type { Clock, Timer } from "../clock.ts";
import type { FiberCore } from "../fiber_core.ts";
import { awaitsForeignWork } from "./foreign_awaits.ts";
import { type CycleMember, WaitGraph } from "./wait_graph.ts";

/** Milliseconds from a change to the search. Most waits are over by then, and cost it nothing. */
const DELAY = 100;
/** The delay is at least this many times as long as the last search took. */
const DELAY_PER_COST = 20;
/** A fiber that has not run for this long is stuck, whatever foreign promise it seems to await. */
const PATIENCE = 30_000;

/** The waits, and the fibers that never started, of the cycles that have been found. */
const known = new WeakSet<object>();

/** Finds each deadlock of one service's fibers, once. */
export class DeadlockWatch {
  readonly #clock: Clock;
  readonly #onFound: (cycles: CycleMember[][]) => void;
  #changed = new Set<FiberCore>();
  /** Fibers that would be blocked but for a foreign promise. They are looked at again. */
  readonly #doubtful = new Set<FiberCore>();
  #isSearchDue = false;
  #search: Timer | undefined;
  #secondLook: Timer | undefined;
  #delay = DELAY;

  constructor(clock: Clock, onFound: (cycles: CycleMember[][]) => void) {
    this.#clock = clock;
    this.#onFound = onFound;
  }

  changed(fiber: FiberCore): void {
    this.#changed.add(fiber);
    if (this.#isSearchDue) return;
    this.#isSearchDue = true;
    const clock = this.#clock;
    // A timer would move a simulation's clock. The real one keeps the process alive until it has
    // fired, so that a program which is all deadlocked says so before it exits.
    if (clock.isVirtual) clock.defer(this.#run);
    else this.#search = clock.setTimer(clock.after(this.#delay), this.#run, "delay");
  }

  forget(fiber: FiberCore): void {
    this.#changed.delete(fiber);
    this.#doubtful.delete(fiber);
  }

  /** Drops what is due, when no fiber is left to look at. */
  clear(): void {
    for (const timer of [this.#search, this.#secondLook]) timer && this.#clock.clearTimer(timer);
    this.#search = this.#secondLook = undefined;
    this.#isSearchDue = false;
    this.#changed.clear();
    this.#doubtful.clear();
  }

  readonly #run = (): void => {
    const began = elapsed();
    const fibers = this.#changed;
    this.#changed = new Set();
    this.#isSearchDue = false;
    this.#search = undefined;
    const cycles = [...new WaitGraph(fibers, this.#hasOtherWork).cycles()].filter(isNews);
    this.#delay = Math.max(DELAY, (elapsed() - began) * DELAY_PER_COST);
    if (cycles.length > 0) this.#onFound(cycles);
  };

  readonly #hasOtherWork = (fiber: FiberCore): boolean => {
    const clock = this.#clock;
    const { trace } = fiber;
    if (trace === undefined || !awaitsForeignWork(trace)) return false;
    if (clock.isVirtual) return true;
    if (elapsed() - trace.ranUntil >= PATIENCE) return false;
    this.#doubtful.add(fiber);
    if (this.#secondLook === undefined) {
      this.#secondLook = clock.setTimer(clock.after(PATIENCE), this.#lookAgain, "delay");
      clock.unrefTimer(this.#secondLook);
    }
    return true;
  };

  readonly #lookAgain = (): void => {
    this.#secondLook = undefined;
    for (const fiber of this.#doubtful) this.changed(fiber);
    this.#doubtful.clear();
  };
}

/** A cycle that was broken and has formed again has a new wait in it. */
function isNews(cycle: CycleMember[]): boolean {
  const marks = cycle.map(({ fiber, wait }) => wait ?? fiber).filter((mark) => !known.has(mark));
  for (const mark of marks) known.add(mark);
  return marks.length > 0;
}
