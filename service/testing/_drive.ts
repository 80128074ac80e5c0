import {
  describe,
  type FiberCore,
  microtasksDone,
  nextTurn,
  outside,
  type ServiceCore,
  sliceIsOver,
  turnIsPending,
} from "../_core/mod.ts";
import type { VirtualClock } from "./_virtual_clock.ts";
import { DeadlockError } from "./deadlock_error.ts";

/** After this many resumptions at one instant, fibers are taken to be polling for a timer. */
const MAX_STEPS_PER_INSTANT = 100_000;
/** Turns that are asked for longer than this are not the simulation's, and must not hold it up. */
const MAX_TURNS_AWAITED = 64;

/**
 * Resumes ready fibers one by one, and moves the clock when none is, until `isDone` or a deadlock.
 * Each step waits until no promise callback is left, so the order depends on the seed alone.
 */
export function drive(
  clock: VirtualClock,
  isDone: () => boolean,
): Promise<DeadlockError | undefined> {
  return outside(async () => {
    let [instant, steps] = [clock.now(), 0];
    await microtasksDone();
    while (true) {
      if (sliceIsOver() || turnIsPending()) await giveWay();
      if (isDone()) return;
      if (clock.now() !== instant) [instant, steps] = [clock.now(), 0];
      const service = pickService(clock, steps++);
      if (service !== undefined) {
        if (steps > MAX_STEPS_PER_INSTANT + 10 * service.fibers.size) clock.advance();
        // Timers that are due may fire between any two fibers.
        while (clock.isSeeded && clock.hasDueTimer && clock.random() < 0.5) clock.advance();
        if (await service.scheduler.step()) continue;
      } else if (!clock.runDeferred() && !clock.advance()) {
        const fibers = clock.services.flatMap((service) => [...service.fibers]);
        if (!fibers.some(awaitsRealWorld)) return new DeadlockError(fibers.map(describe));
        await new Promise<void>((resolve) => clock.onActivity = resolve);
      }
      await microtasksDone();
    }
  }, clock);
}

/** Lets I/O in, and code outside the fibers that has given way to it go on. */
async function giveWay(): Promise<void> {
  let turns = 0;
  do await nextTurn().then(microtasksDone); while (turnIsPending() && ++turns < MAX_TURNS_AWAITED);
}

/** One of the services that have work: by the seed, or else each in turn. */
function pickService(clock: VirtualClock, step: number): ServiceCore | undefined {
  const busy = clock.services.filter((service) => service.scheduler.isBusy);
  if (busy.length < 2) return busy[0];
  return busy[clock.isSeeded ? Math.floor(clock.random() * busy.length) : step % busy.length];
}

function awaitsRealWorld(fiber: FiberCore): boolean {
  return fiber.state === "running" || fiber.waits().some((wait) => wait.isExternal);
}
