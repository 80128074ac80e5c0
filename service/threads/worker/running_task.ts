import type { FiberCore } from "../../_core/mod.ts";
import type { Outcome } from "../messages.ts";
import { CANCEL, type SharedQueue } from "../pool/shared_queue.ts";
import type { Serialized } from "../serializer/format.ts";
import type { Copy, Job } from "./host.ts";
import { connection } from "./parent.ts";

/** A task on its worker, from when its slot is claimed until its outcome has been sent. */
export class RunningTask {
  readonly id: number;
  /** Whether its caller has given it up. */
  isInterrupted = false;
  /** Undefined until it has arrived. */
  #job: Job | undefined;
  readonly #postedAtClaim = connection.postedCount;

  constructor(private readonly queue: SharedQueue, private readonly slot: number) {
    this.id = queue.taskIn(slot);
  }

  /** Runs the task as a fiber of this copy of Weft, inside this call until it first waits. */
  start(copy: Copy, payload: Serialized): FiberCore {
    const { fiber } = this.#job = copy.createJob(this.id, payload);
    // After a handover, an interruption is still in the slot, and is due to the new fiber.
    this.isInterrupted = false;
    this.pollInterruption();
    fiber.runNow();
    return fiber;
  }

  /** Passes on an interruption that the pool has left in the slot. */
  pollInterruption(): void {
    if (this.isInterrupted || this.#job === undefined) return;
    const how = this.queue.interruption(this.slot);
    if (how === 0) return;
    this.isInterrupted = true;
    if (how === CANCEL) this.#job.fiber.cancel();
    else this.#job.fiber.interrupt();
  }

  /** Once its fiber has ended: how, or else the copy on which it has to start again. */
  result(): Outcome | Copy {
    return this.#job!.result();
  }

  /** Sends the outcome. True if it was left in the slot, where the pool has to be told to look. */
  finish(outcome: Outcome): boolean {
    // After a message, such as a callback's, the result goes the same way so as not to overtake it.
    const isLeft = outcome.ending === "returned" &&
      this.#postedAtClaim === connection.postedCount &&
      this.queue.finish(this.slot, outcome.payload);
    if (!isLeft) connection.post({ type: "done", task: this.id, ...outcome });
    return isLeft;
  }
}
