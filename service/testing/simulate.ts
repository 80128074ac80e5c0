import { checkFunction } from "../../_internal/check.ts";
import type { Service } from "../service.ts";
import { checkSeed } from "./_random.ts";
import { runSimulation } from "./_run.ts";

/** Options for {@linkcode simulate}. */
export interface SimulateOptions {
  /**
   * An integer from which the order of ready fibers is drawn. Default: first come, first served.
   */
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
  return await runSimulation(main, checkSeed("simulate", options));
}
