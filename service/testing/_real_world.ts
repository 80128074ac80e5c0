// When no fiber is ready and no timer is set, only the real world can move a simulation on. Weft
// sees its own waits, but not what else a fiber awaits beside them, nor what a native timer's
// callback will do. So it asks the runtime whether work that began during the simulation is
// pending.
import { NativeWorkWatch } from "../../_internal/runtime/native_work.ts";
import { setTimeout } from "../../_internal/runtime/timers.ts";
import {
  describe,
  type FiberCore,
  inEmptyContext,
  listFibers,
  realClock,
  TimeoutError,
} from "../_core/mod.ts";
import type { VirtualClock } from "./_virtual_clock.ts";

/** How often the pending work is looked at, in real milliseconds. */
const POLL = 5;
/** Some work cannot be seen, such as an import or a timer from before the simulation. */
const PATIENCE_FOR_UNSEEN = 100;
/** Pending work that no fiber is known to await may never end, as a listening server does not. */
const PATIENCE_FOR_WORK = 10_000;
/** A promise with no pending work behind it may still be settled by code outside the simulation. */
const PATIENCE_FOR_PROMISE = 3_000;

/** What a simulation does not simulate. */
export class RealWorld {
  readonly #work = new NativeWorkWatch();

  constructor(private readonly clock: VirtualClock) {}

  /** Waits until the simulation has something to do again, or else says why it never will. */
  async wait(fibers: FiberCore[]): Promise<"active" | "deadlock" | Error> {
    const isExternal = fibers.some((fiber) => fiber.waits().some((wait) => wait.isExternal));
    // Weft does not know how long a thread or a peer may take.
    if (isExternal) return await this.#becomesActive(Infinity).then(() => "active" as const);
    const awaitsPromise = fibers.some((fiber) => fiber.state === "running");
    const began = realClock.now();
    let lastWork = began;
    do {
      const now = realClock.now();
      if (this.#work.isPending) lastWork = now;
      if (
        !awaitsPromise && (now - lastWork > PATIENCE_FOR_UNSEEN || now - began > PATIENCE_FOR_WORK)
      ) return "deadlock";
      if (now - lastWork > PATIENCE_FOR_PROMISE) return neverSettles(fibers);
    } while (!await this.#becomesActive(POLL));
    return "active";
  }

  close(): void {
    this.#work.close();
  }

  #becomesActive(within: number): Promise<boolean> {
    return new Promise((resolve) => {
      // A timer of its own, because the real clock's would count as pending work.
      const timer = within === Infinity
        ? undefined
        : inEmptyContext(() => setTimeout(() => resolve(false), within));
      this.clock.onActivity = () => {
        this.clock.onActivity = undefined;
        timer?.[Symbol.dispose]();
        resolve(true);
      };
    });
  }
}

function neverSettles(fibers: FiberCore[]): Error {
  return new TimeoutError(
    `The simulation cannot go on: for ${PATIENCE_FOR_PROMISE} ms of real time, each fiber that is ` +
      "running has awaited a promise that no timer or I/O of the simulation will settle. " +
      `Settle it, or await it before simulate():\n${listFibers(fibers.map(describe))}`,
  );
}
