import { type FiberCore, outside, type ServiceCore } from "../_core/mod.ts";
import { coreOf } from "../fiber.ts";
import { combine } from "../fiber_group.ts";
import { Service } from "../mod.ts";
import { drive } from "./_drive.ts";
import { randomOrder } from "./_orders.ts";
import { RealWorld } from "./_real_world.ts";
import { Schedule } from "./_schedule.ts";
import { VirtualClock } from "./_virtual_clock.ts";

/**
 * Runs one simulation, as `simulate` describes it. Before it rejects, it gives `onFailure` the last
 * steps of the schedule.
 */
export async function runSimulation<T>(
  main: (service: Service) => T,
  seed: number | undefined,
  onFailure?: (steps: string) => void,
): Promise<Awaited<T>> {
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
  const schedule = new Schedule(clock, root);
  const simulation = { clock, realWorld: new RealWorld(clock), schedule };

  const deadlock = await drive(simulation, () => !root.isAlive);
  if (deadlock !== undefined || root.threw) schedule.close();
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
    await drive(simulation, () => services.some(isOpen) || services.every(isStopped));
  } while (services.some(isOpen));
  clock.runDeferred();
  clock.isVirtual = false;
  simulation.realWorld.close();

  const errors = causes ?? failures();
  if (deadlock !== undefined || root.threw || errors.length > 0) onFailure?.(String(schedule));
  if (deadlock === undefined && root.threw) throw root.outcome;
  if (errors.length > 0) throw combine(errors);
  if (deadlock !== undefined) throw deadlock;
  return root.outcome as Awaited<T>;
}
