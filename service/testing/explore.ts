import { checkFunction, checkInteger, show } from "../../_internal/check.ts";
import type { Service } from "../service.ts";
import { checkSeed } from "./_random.ts";
import { runSimulation } from "./_run.ts";

/** Options for {@linkcode explore}. */
export interface ExploreOptions {
  /** How many seeds to try. Default 100. */
  runs?: number;
  /** The first seed; the others follow it. Default 1, so that a test is repeatable. */
  seed?: number;
}

/**
 * Simulates `main` under many seeds, and stops at the first that fails. The failure's message names
 * that seed and lists the last steps of its schedule, and its `cause` is the error. `main` must
 * make its own state, so that each run starts afresh.
 *
 * ```ts
 * import { Mutex, scope, thisFiber } from "@weft/weft";
 * import { explore } from "@weft/weft/testing";
 *
 * await explore(async () => {
 *   const mutex = new Mutex();
 *   let total = 0;
 *   const add = async () => {
 *     using _lock = await mutex.guard(); // Without it, explore finds the lost update.
 *     const seen = total;
 *     await thisFiber.yield();
 *     total = seen + 1;
 *   };
 *   await scope((group) => void [group.execute(add), group.execute(add)]);
 *   if (total !== 2) throw new Error("lost an update");
 * });
 * ```
 */
export async function explore(
  main: (service: Service) => unknown,
  options: ExploreOptions = {},
): Promise<void> {
  checkFunction("explore", "main", main);
  const first = checkSeed("explore", options) ?? 1;
  const { runs = 100 } = options;
  checkInteger("explore", "runs", runs, 1);
  checkSeed("explore", { seed: first + (runs - 1) });
  for (let seed = first; seed < first + runs; seed++) {
    let steps = "";
    try {
      await runSimulation(main, seed, (last) => steps = last);
    } catch (cause) {
      const what = cause instanceof Error ? cause.message : show(cause);
      throw new Error(
        `Failed with seed ${seed}; replay it with simulate(main, { seed: ${seed} }): ${what}\n${steps}`,
        { cause },
      );
    }
  }
}
