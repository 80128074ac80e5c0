import { completed, type FiberCore } from "../../service/_core/mod.ts";

const FIBERS_PER_CHECK = 128;

/** Visits those that are still alive, and gives way whenever the time slice is over. */
export async function scan(fibers: FiberCore[], visit: (fiber: FiberCore) => void): Promise<void> {
  for (let index = 0; index < fibers.length; index++) {
    if (fibers[index].isAlive) visit(fibers[index]);
    if (index % FIBERS_PER_CHECK === FIBERS_PER_CHECK - 1) await completed(undefined);
  }
}
