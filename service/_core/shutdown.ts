import { describe, listFibers } from "./describe.ts";
import { TimeoutError } from "./errors.ts";
import type { ServiceCore } from "./service_core.ts";
import { isRoot } from "./tree.ts";
import { within } from "./within.ts";

const RESERVED_SHARE = 0.1;

/**
 * The last part of a stop's timeout, which is kept for cancelled fibers to clean up: a tenth, and
 * at most `atMost` milliseconds.
 */
export function cleanUpReserve(timeout: number, atMost: number): number {
  return Math.min(timeout * RESERVED_SHARE, atMost);
}

/** The most that a service keeps back from its servers. */
const MAX_RESERVED = 250;

/** Drains the servers, cancels the fibers and ends the threads, all within one timeout. */
export async function shutDown(service: ServiceCore, timeout: number): Promise<void> {
  const { clock, fibers, resources } = service;
  const deadline = clock.after(timeout);
  const settled = (results: (Promise<void> | void)[]) =>
    Promise.all(results.map((result) => result?.catch((error) => service.report(error))));

  const grace = timeout - cleanUpReserve(timeout, MAX_RESERVED);
  const draining = [...resources].flatMap((resource) => resource.drain?.(grace) ?? []);
  if (draining.length > 0) {
    await within(clock, (clock.after(grace) + deadline) / 2, settled(draining));
  }

  service.phase = "cancelling";
  for (const fiber of fibers) if (isRoot(fiber)) fiber.stop();
  service.scheduler.notify();
  if (fibers.size > 0) {
    await within(clock, deadline, new Promise<void>((resolve) => service.onEmpty = resolve));
  }
  if (fibers.size > 0) abandon(service, timeout);

  const left = Math.max(0, deadline - clock.now());
  const ending = settled([...resources].map((each) => each.terminate?.(left)));
  // Timed from here, so that no timer which they have set for `left` outlasts the stop.
  await within(clock, clock.after(left), ending);
  for (const resource of resources) resource.reportUnfinished?.();
  for (const resource of resources) resource.afterStop?.();
  resources.clear();
}

function abandon(service: ServiceCore, timeout: number): void {
  const fibers = [...service.fibers];
  service.isAbandoned = true;
  for (const fiber of fibers) for (const wait of fiber.waits()) wait.unref();
  const error = new TimeoutError(
    `Service.stop timed out after ${timeout} ms with these fibers alive. ` +
      "Wrap their foreign awaits in interruptible(), or raise the timeout:\n" +
      listFibers(fibers.map(describe)),
  );
  service.report(error, fibers.length === 1 ? fibers[0] : undefined);
}
