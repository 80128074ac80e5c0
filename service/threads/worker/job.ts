import { FiberCore, type ServiceCore } from "../../_core/mod.ts";
import { argumentsOf, Continuation } from "../continuation.ts";
import { type Outcome, outcomeOf } from "../messages.ts";
import type { JobValues } from "../pool/task.ts";
import type { Serialized } from "../serializer/format.ts";
import type { SourceRunner } from "../source.ts";
import type { Copy, Job } from "./host.ts";
import { callExport, Handover } from "./module.ts";
import * as parent from "./parent.ts";
import { inRelayedContext } from "./relay.ts";

/** Makes a task's job into a fiber, and that fiber's end into what the pool is sent. */
export class TaskJob implements Job {
  readonly fiber: FiberCore;
  /** The job without its arguments, for a continuation. */
  #header: unknown[] = [];

  constructor(service: ServiceCore, sources: SourceRunner, id: number, payload: Serialized) {
    this.fiber = parent.asTask(id, () => {
      try {
        const values = parent.readArguments(payload) as JobValues;
        const [source, exported, name, handoff, ...args] = values;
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
    this.fiber.claim();
  }

  result(): Outcome | Copy {
    const { threw, hasFailed, outcome } = this.fiber;
    if (hasFailed) return outcomeOf("threw", outcome);
    if (threw) return outcomeOf("interrupted", undefined);
    if (outcome instanceof Handover) return outcome.copy;
    if (!(outcome instanceof Continuation)) return outcomeOf("returned", outcome);
    const args = parent.withCallbackRefs(argumentsOf(outcome));
    return outcomeOf("continued", [...this.#header, ...args]);
  }
}
