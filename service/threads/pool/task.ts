import type { HeapNode } from "../../../_internal/heap.ts";
import type { FiberCore, Timer, Wait, WaitTarget } from "../../_core/mod.ts";
import { Caller } from "../calls.ts";
import { workerError } from "../serializer/errors.ts";
import type { Serialized } from "../serializer/format.ts";

/** A function's source, or a module's URL and the name of an export. */
export type Code = readonly [source: string, exported: string | null];

/** What takes an observer's context to the worker: the source of its relay, and its carrier. */
export type Handoff = readonly [relay: string, carrier: string];

/** What a worker is given. */
export type JobValues = [...code: Code, name: string, handoff: Handoff | null, ...args: unknown[]];

/** One call of `async()`, from the pool's side. */
export class Task extends Caller implements WaitTarget {
  /** The serialized `JobValues`. It is dropped once it has been sent to a worker by message. */
  job: Serialized | undefined;
  /** Whether the job is not in shared memory, and has yet to be sent by message. */
  needsJob = false;
  /** Its place among the tasks of its priority. */
  order = 0;
  /** Where it is in its queue: in the heap, in a slot of the shared part, or in neither. */
  node: HeapNode<Task> | undefined;
  slot = -1;
  /** The seat that it is pinned to, or -1. */
  seat = -1;
  declare fiber: FiberCore;
  /** No longer open once the caller has been released, although the task may still be running. */
  wait!: Wait<unknown>;
  /** Runs from when the caller is released until the worker comes back. */
  grace: Timer | undefined;
  /** Whether it outlasted its grace, and its worker was replaced for that. */
  isOverdue = false;
  onWithdrawn!: (task: Task) => void;

  /** Takes the arguments as they are now. Throws WorkerError if they cannot be sent. */
  constructor(job: JobValues, readonly priority: number) {
    super();
    try {
      this.job = this.serialize(job);
    } catch (cause) {
      throw workerError("Cannot send a task's arguments, as they must be cloneable", cause);
    }
  }

  get owner(): string {
    return "Service";
  }

  withdrawn(): void {
    this.onWithdrawn(this);
  }
}
