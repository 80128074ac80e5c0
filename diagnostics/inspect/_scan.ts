import { completed, type FiberCore, realClock } from "../../service/_core/mod.ts";

const FIBERS_PER_CHECK = 128;

/** Reads fibers a slice at a time, and keeps count of the time that it takes from the service. */
export class Scanner {
  readonly #began = realClock.now();
  #paused = 0;

  /** Milliseconds since it was made, less those in which it let other code run. */
  get cost(): number {
    return realClock.now() - this.#began - this.#paused;
  }

  /** Visits those that are still alive, and gives way whenever the time slice is over. */
  async scan(fibers: FiberCore[], visit: (fiber: FiberCore) => void): Promise<void> {
    for (let index = 0; index < fibers.length; index++) {
      if (fibers[index].isAlive) visit(fibers[index]);
      if (index % FIBERS_PER_CHECK !== FIBERS_PER_CHECK - 1) continue;
      const pausedAt = realClock.now();
      await completed(undefined);
      this.#paused += realClock.now() - pausedAt;
    }
  }
}
