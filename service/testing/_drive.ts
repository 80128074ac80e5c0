import {
  describe,
  microtasksDone,
  nextTurn,
  outside,
  type ServiceCore,
  sliceIsOver,
  turnIsPending,
} from "../_core/mod.ts";
import type { RealWorld } from "./_real_world.ts";
import type { Schedule } from "./_schedule.ts";
import type { VirtualClock } from "./_virtual_clock.ts";
import { DeadlockError } from "./deadlock_error.ts";

/** After this many resumptions at one instant, fibers are taken to be polling for a timer. */
const MAX_STEPS_PER_INSTANT = 100_000;
/** Turns that are asked for longer than this are not the simulation's, and must not hold it up. */
const MAX_TURNS_AWAITED = 64;

/** The parts of one simulation. */
export interface Simulation {
  readonly clock: VirtualClock;
  readonly realWorld: RealWorld;
  readonly schedule: Schedule;
}

/**
 * Resumes ready fibers one by one, and moves the clock when none is, until `isDone`. If that can
 * never be, it resolves to the error that says why. Each step waits until no promise callback is
 * left, so the order depends on the seed alone.
 */
export function drive(simulation: Simulation, isDone: () => boolean): Promise<Error | undefined> {
  const { clock, realWorld, schedule } = simulation;
  return outside(async () => {
    let [instant, steps] = [clock.now(), 0];
    await microtasksDone();
    while (true) {
      if (sliceIsOver() || turnIsPending()) await giveWay();
      if (isDone()) return;
      if (clock.now() !== instant) [instant, steps] = [clock.now(), 0];
      const service = pickService(clock, steps++);
      if (service !== undefined) {
        const isPolling = steps > MAX_STEPS_PER_INSTANT + 10 * service.fibers.size;
        if (isPolling && !clock.runDeferred()) clock.advance();
        // Timers that are due may fire between any two fibers.
        while (clock.isSeeded && clock.hasDueTimer && clock.random() < 0.5) clock.advance();
        const fiber = await service.scheduler.step();
        if (fiber !== undefined) {
          schedule.record(fiber);
          const starvation = schedule.checkProgress();
          if (starvation !== undefined) return starvation;
          continue;
        }
      } else if (!clock.runDeferred() && !clock.advance()) {
        const fibers = clock.fibers();
        const verdict = await realWorld.wait(fibers);
        if (verdict === "deadlock") return new DeadlockError(fibers.map(describe));
        if (verdict !== "active") return verdict;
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
