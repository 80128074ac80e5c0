import { markPortableError } from "../../_internal/thread_marks.ts";
import { type FiberInfo, listFibers } from "../_core/mod.ts";

/** In a simulation, every fiber waits and no timer is left to wake one. */
export class DeadlockError extends Error {
  /** Always `"DeadlockError"`. */
  override name = "DeadlockError";
  /** Who waits for what, and on whom. */
  readonly fibers: FiberInfo[];

  static {
    markPortableError(this, "Weft.DeadlockError");
  }

  /** Creates the error, with a message that lists the fibers. */
  constructor(fibers: FiberInfo[]) {
    super(`Deadlock: every fiber waits, and no timer is set\n${listFibers(fibers)}`);
    this.fibers = fibers;
  }
}
