import { FiberCore, type ServiceCore } from "../../_core/mod.ts";
import { argumentsOf, Continuation } from "../continuation.ts";
import { type Outcome, outcomeOf } from "../messages.ts";
import { CANCEL, type SharedQueue } from "../pool/shared_queue.ts";
import type { Job } from "../pool/task.ts";
import type { Serialized } from "../serializer/format.ts";
import type { SourceRunner } from "../source.ts";
import { callExport } from "./module.ts";
import * as parent from "./parent.ts";
import { inRelayedContext } from "./relay.ts";

/** A task on its worker, from when its slot is claimed until its outcome has been sent. */
export class RunningTask {
  readonly id: number;
  /** Undefined until the job has arrived. */
  fiber: FiberCore | undefined;
  /** Whether its caller has given it up. */
  isInterrupted = false;
  /** The job without its arguments, for a continuation. */
  #header: unknown[] = [];
  readonly #postedAtClaim = parent.postedCount;

  constructor(private readonly queue: SharedQueue, private readonly slot: number) {
    this.id = queue.taskIn(slot);
  }

  /** Runs the task as a fiber, inside this call until it first waits. */
  start(service: ServiceCore, sources: SourceRunner, payload: Serialized): FiberCore {
    const fiber = this.fiber = parent.asTask(this.id, () => {
      try {
        const [source, exported, name, handoff, ...args] = parent.readArguments(payload) as Job;
        this.#header = [source, exported, name, handoff];
        const around = handoff === null
          ? undefined
          : (call: () => unknown) => inRelayedContext(sources, handoff, call);
        if (exported !== null) {
          return new FiberCore(service, callExport, [source, exported, args, around], { name });
        }
        return around === undefined
          ? new FiberCore(service, sources.call, [source, args], { name })
          : new FiberCore(service, around, [() => sources.call(source, args)], { name });
      } catch (error) {
        return new FiberCore(service, () => Promise.reject(error), []);
      }
    });
    // Its failure goes to the caller, and not to `onError`.
    fiber.claim();
    this.pollInterruption();
    fiber.runNow();
    return fiber;
  }

  /** Passes on an interruption that the pool has left in the slot. */
  pollInterruption(): void {
    if (this.isInterrupted || this.fiber === undefined) return;
    const how = this.queue.interruption(this.slot);
    if (how === 0) return;
    this.isInterrupted = true;
    if (how === CANCEL) this.fiber.cancel();
    else this.fiber.interrupt();
  }

  /** Sends the outcome. True if it was left in the slot, where the pool has to be told to look. */
  finish(): boolean {
    const outcome = this.#outcome();
    // After a message, such as a callback's, the result goes the same way so as not to overtake it.
    const isLeft = outcome.ending === "returned" && this.#postedAtClaim === parent.postedCount &&
      this.queue.finish(this.slot, outcome.payload);
    if (!isLeft) parent.post({ type: "done", task: this.id, ...outcome });
    return isLeft;
  }

  #outcome(): Outcome {
    const { threw, hasFailed, outcome } = this.fiber!;
    if (hasFailed) return outcomeOf("threw", outcome);
    if (threw) return outcomeOf("interrupted", undefined);
    if (!(outcome instanceof Continuation)) return outcomeOf("returned", outcome);
    const args = parent.withCallbackRefs(argumentsOf(outcome));
    return outcomeOf("continued", [...this.#header, ...args]);
  }
}
