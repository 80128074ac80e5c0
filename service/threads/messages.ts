// What a thread and its parent say to each other.
import type { Entry } from "../../_internal/runtime/bundle.ts";
import type { FiberOptions } from "../_core/mod.ts";
import type { Lifeline } from "./lifelines.ts";
import { deserialize, type ReviveCallback } from "./serializer/deserialize.ts";
import { workerError } from "./serializer/errors.ts";
import type { Serialized } from "./serializer/format.ts";
import { serialize } from "./serializer/serialize.ts";

/** The memory that a worker shares with its pool. */
export interface PoolRole {
  type: "pool";
  seat: number;
  tasksPerWorker: number;
  commonQueue: SharedArrayBuffer;
  pinnedQueue: SharedArrayBuffer;
  poolStatus: SharedArrayBuffer;
  workerStatus: SharedArrayBuffer;
}

/** What a new thread is for. */
export type Role = PoolRole | { type: "service"; url: string };

export interface WorkerData {
  role: Role;
  entry: Entry;
  liveness: SharedArrayBuffer;
  /** The thread only has to keep it. */
  lifeline: unknown;
}

export type Ending = "returned" | "threw" | "continued" | "interrupted";

/** How a task or call ended. The payload is its result, its error or its next job. */
export interface Outcome {
  ending: Ending;
  payload: Serialized;
}

/** Asks the parent to run a callback, or a function's source, as a fiber. */
export interface CallMessage {
  type: "call";
  id: number;
  /** The `Caller` on whose behalf it runs. */
  caller: number;
  /** The callback or the source, and then the arguments. */
  payload: Serialized;
  /** Present for `getCurrentService().execute()`. */
  execute?: FiberOptions;
  /** Whether the call was made with interruption disabled. */
  isShielded: boolean;
  /** The context of the call, if an observer relays one. */
  carrier: string | undefined;
}

export type ToParent =
  | { type: "ready" }
  /** It could not load Weft. */
  | { type: "unloadable"; reason: string }
  | { type: "lifeline" } & Lifeline
  /** An error that no caller will receive. */
  | { type: "uncaught" } & Outcome
  | CallMessage
  | { type: "withdraw"; id: number; cancel: boolean }
  /** The failure of this call has been caught, or sent back as uncaught. */
  | { type: "acknowledge"; id: number }
  | { type: "stop"; timeout: number }
  // From a worker of the pool:
  | { type: "wake" }
  | { type: "idle" }
  | { type: "done"; task: number } & Outcome
  // From a thread of startThreads():
  | { type: "started" } & Outcome
  | { type: "crashing" } & Outcome
  | { type: "drained" };

export type ToThread =
  | { type: "reply"; id: number } & Outcome
  /** The job of a task that the worker has claimed, where it is not in shared memory. */
  | { type: "job"; task: number; payload: Serialized }
  /** The arguments of a thread's default export. */
  | { type: "start"; payload: Serialized }
  | { type: "wake" }
  | { type: "drain"; timeout: number }
  | { type: "end"; timeout: number };

/** The outcome with this value, or in its place the error that says why it cannot be sent. */
export function outcomeOf(ending: Ending, value: unknown): Outcome {
  try {
    return { ending, payload: serialize(value) };
  } catch (cause) {
    const what = ending === "continued"
      ? "the arguments of continueWith()"
      : `what was ${ending === "threw" ? "thrown" : ending}`;
    const message = `Cannot send ${what} to another thread, as it must be cloneable`;
    return { ending: "threw", payload: serialize(workerError(message, cause)) };
  }
}

/** The value of an outcome. If it cannot be made on this thread, that is the outcome instead. */
export function readOutcome(
  { ending, payload }: Outcome,
  callback?: ReviveCallback,
): { ending: Ending; value: unknown } {
  try {
    return { ending, value: deserialize(payload, callback) };
  } catch (cause) {
    return {
      ending: "threw",
      value: workerError("Cannot read a value from another thread", cause),
    };
  }
}
