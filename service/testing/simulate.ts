import { checkFunction, checkInteger } from "../_check.ts";
import { outside } from "../_context.ts";
import { describe } from "../_describe.ts";
import type { FiberCore } from "../_fiber_core.ts";
import { microtasksDone, nextTurn, sliceIsOver, turnIsPending } from "../_time_slice.ts";
import { coreOf } from "../fiber.ts";
import { combine } from "../fiber_group.ts";
import { Service } from "../service.ts";
import { SimulatedOrder } from "./_orders.ts";
import { VirtualClock } from "./_virtual_clock.ts";
import { DeadlockError } from "./deadlock_error.ts";

/** Options for {@linkcode simulate}. */
export interface SimulateOptions {
  /** An integer from which the order of ready fibers is drawn. Default: first come, first served. */
  seed?: number;
}

/**
 * Runs `main` as a fiber on virtual time, which jumps to the next timer whenever no fiber is ready.
 * When `main` ends, the service is stopped. It rejects with what `main` threw, with a failure that
 * nobody joined, or with a {@linkcode DeadlockError}.
 *
 * ```ts
 * import { sleepFor } from "@weft/weft";
 * import { simulate } from "@weft/weft/testing";
 *
 * const elapsed = await simulate(async (service) => {
 *   const start = service.now();
 *   await sleepFor(3_600_000);
 *   return service.now() - start;
 * });
 * console.log(elapsed); // 3600000, at once
 * ```
 */
export async function simulate<T>(
  main: (service: Service) => T,
  { seed }: SimulateOptions = {},
): Promise<Awaited<T>> {
  checkFunction("simulate", "main", main);
  if (seed !== undefined) checkInteger("simulate", "seed", seed, Number.MIN_SAFE_INTEGER);
  const clock = new VirtualClock(seed);
  /** With a `fiber`, the report is void if somebody joins that fiber later. */
  const reports: { error: unknown; fiber: FiberCore | undefined }[] = [];
  const root = outside(() => {
    const service = new Service({
      algorithm: new SimulatedOrder(clock, seed !== undefined),
      onError(error, handle) {
        const fiber = handle && coreOf(handle);
        const isUnjoined = fiber?.isAlive === false && !fiber.isClaimed;
        reports.push({ error, fiber: isUnjoined ? fiber : undefined });
      },
    });
    return coreOf(service.execute({ name: "main" }, main, service));
  }, clock);
  root.claim();
  const stopAll = () => clock.services.forEach((service) => service.handle.stop());
  root.ending.subscribe(stopAll);

  const deadlock = await drive(clock, () => !root.isAlive);
  // What goes wrong while a deadlock is broken up is only its consequence.
  const reportsThatCount = deadlock === undefined ? Infinity : reports.length;
  stopAll();
  await drive(clock, () => clock.services.every((service) => service.phase === "stopped"));
  clock.runDeferred();
  clock.isVirtual = false;

  const errors = reports.slice(0, reportsThatCount)
    .filter(({ fiber }) => !fiber?.isClaimed)
    .map(({ error }) => error);
  if (deadlock === undefined && root.threw) throw root.outcome;
  if (errors.length > 0) throw combine(errors);
  if (deadlock !== undefined) throw deadlock;
  return root.outcome as Awaited<T>;
}

/** Moves the clock whenever no fiber can run, until `isDone` or a deadlock. */
async function drive(
  clock: VirtualClock,
  isDone: () => boolean,
): Promise<DeadlockError | undefined> {
  while (true) {
    await microtasksDone();
    if (isDone()) return;
    const isBusy = clock.services.some((service) => service.scheduler.isBusy);
    if (isBusy || turnIsPending() || sliceIsOver()) await nextTurn();
    else if (!clock.runDeferred() && !clock.advance()) {
      const fibers = clock.services.flatMap((service) => [...service.fibers]);
      if (!fibers.some(awaitsRealWorld)) return new DeadlockError(fibers.map(describe));
      await new Promise<void>((resolve) => clock.onStir = resolve);
    }
  }
}

function awaitsRealWorld(fiber: FiberCore): boolean {
  return fiber.state === "running" || fiber.waits().some((wait) => wait.isExternal);
}
