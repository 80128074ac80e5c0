import type { HeapNode } from "../../../_internal/heap.ts";
import type { FiberCore, Timer, Wait, WaitTarget } from "../../_core/mod.ts";
import { type Arguments, packArguments } from "../_calls.ts";
import { workerError } from "../_error_form.ts";
import { toText } from "../_text.ts";
import type { Lane } from "./_lane.ts";

/** A function's source, or a module's URL and the name of an export. */
export type Code = readonly [source: string, exported: string | null];

/** What a worker is given. */
export type Job = [...code: Code, name: string, ...args: unknown[]];

/** One call of `async()`, from the pool's side. */
export class Task implements WaitTarget {
  /** The job, as text or else as a parcel, until a worker has it. */
  text: string | undefined;
  packed: Arguments | undefined;
  /** Its place among the tasks of its priority. */
  order = 0;
  /** Where it is: in its lane's heap, in a slot of its lane's board, or in neither. */
  node: HeapNode<Task> | undefined;
  slot = -1;
  lane!: Lane;
  fiber!: FiberCore;
  /** No longer open once the caller has been released, although the task may still be running. */
  wait!: Wait<unknown>;
  /** Runs from when the caller is released until the worker comes back. */
  grace: Timer | undefined;

  constructor(
    readonly code: Code,
    readonly name: string,
    readonly priority: number,
    private readonly onWithdrawn: (task: Task) => void,
  ) {}

  get owner(): string {
    return "Service";
  }

  withdrawn(): void {
    this.onWithdrawn(this);
  }

  /** Takes the arguments as they are now. Throws WorkerError if they cannot be sent. */
  load(args: unknown[]): void {
    const job: Job = [this.code[0], this.code[1], this.name, ...args];
    try {
      this.text = toText(job);
      this.packed = this.text === undefined ? packArguments(job) : undefined;
    } catch (cause) {
      throw workerError("Cannot send a task's arguments, as they must be cloneable", cause);
    }
  }
}
