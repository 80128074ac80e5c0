// A thread can have several copies of Weft: the one that started it, and one in each module that
// was bundled with its own. A copy knows only its own fibers and classes, so each module's code runs
// on the copy that it imports, with a service of that copy's. The first copy, the host, still does
// all that a thread does once: it claims the tasks, reads the port and imports the modules.
//
// Copies have the same version, and meet only through these types.
import type { FiberCore, ServiceCore } from "../../_core/mod.ts";
import type { Outcome } from "../messages.ts";
import type { Serialized } from "../serializer/format.ts";
import type { Connection } from "./connection.ts";

/** What the first copy shares with the others. */
export interface Host {
  readonly connection: Connection;
  readonly service: ServiceCore;
  /** The modules that have been imported, by URL. */
  readonly modules: ReadonlyMap<string, Module>;
  /** Adds a module to them. */
  importModule(url: string): Promise<void>;
  /** Delivers the interruptions that the pool has left in shared memory. */
  pollInterruptions(): void;
}

export interface Module {
  readonly exports: Record<string, unknown>;
  readonly copy: Copy;
}

/** What each copy does for the code that imports it. */
export interface Copy {
  /** Prepares a task of the pool. */
  createJob(id: number, payload: Serialized): Job;
  /** Takes over a thread of `startThreads()`. */
  runService(url: string, args: Serialized): void;
}

export interface Job {
  /** It has not been started. */
  readonly fiber: FiberCore;
  /** Once the fiber has ended: how, or else the copy on which the task has to start again. */
  result(): Outcome | Copy;
}
