import { checkFunction } from "../../_internal/check.ts";
import { type FiberCore, outside, type ServiceCore } from "../_core/mod.ts";
import { coreOf } from "../fiber.ts";
import { combine } from "../fiber_group.ts";
import { Service } from "../service.ts";
import { drive } from "./_drive.ts";
import { randomOrder } from "./_orders.ts";
import { checkSeed } from "./_random.ts";
import { VirtualClock } from "./_virtual_clock.ts";

/** Options for {@linkcode simulate}. */
export interface SimulateOptions {
  /** An integer from which the order of ready fibers is drawn. Default: first come, first served. */
  seed?: number;
}

/**
 * Runs `main` as a fiber on virtual time, which jumps to the next timer whenever no fiber is ready.
 * When `main` ends, the service is stopped. It rejects with what `main` threw, with a failure that
 * nobody joined, or with a DeadlockError.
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
  options: SimulateOptions = {},
): Promise<Awaited<T>> {
  checkFunction("simulate", "main", main);
  const seed = checkSeed("simulate", options);
  const clock = new VirtualClock(seed);
  /** With a `fiber`, the report is void if somebody joins that fiber later. */
  const reports: { error: unknown; fiber: FiberCore | undefined }[] = [];
  const failures = () => reports.filter(({ fiber }) => !fiber?.isClaimed).map(({ error }) => error);
  const root = outside(() => {
    const service = new Service({
      algorithm: clock.isSeeded ? randomOrder(clock.random) : undefined,
      onError(error, handle) {
        const fiber = handle && coreOf(handle);
        const isUnjoined = fiber?.isAlive === false && !fiber.isClaimed;
        reports.push({ error, fiber: isUnjoined ? fiber : undefined });
      },
    });
    return coreOf(service.execute({ name: "main" }, main, service));
  }, clock);
  root.claim();
  const { services } = clock;

  const deadlock = await drive(clock, () => !root.isAlive);
  // A group's failure that nobody could collect may be the cause of a deadlock. What goes wrong
  // while the deadlock is broken up is only its consequence.
  const causes = deadlock && [
    ...failures(),
    ...[...root.service.uncollected].map((fiber) => fiber.outcome),
  ];
  // Clean-up code may make further services.
  const isOpen = (service: ServiceCore) => service.phase === "open";
  const isStopped = (service: ServiceCore) => service.phase === "stopped";
  do {
    for (const service of services) (service.handle as Service).stop();
    await drive(clock, () => services.some(isOpen) || services.every(isStopped));
  } while (services.some(isOpen));
  clock.runDeferred();
  clock.isVirtual = false;

  const errors = causes ?? failures();
  if (deadlock === undefined && root.threw) throw root.outcome;
  if (errors.length > 0) throw combine(errors);
  if (deadlock !== undefined) throw deadlock;
  return root.outcome as Awaited<T>;
}
