// What a thread and its parent say to each other.
import type { FiberOptions } from "../_core/mod.ts";
import { workerError } from "./_error_form.ts";
import { pack, type Parcel } from "./_parcel.ts";

/** What a new thread is for. */
export type Role =
  | { type: "pool" } & Record<"common" | "pinned" | "bell" | "poolBell", SharedArrayBuffer>
  | { type: "service"; url: string };

export interface WorkerData {
  role: Role;
  parent: number;
  liveness: Int32Array<SharedArrayBuffer>;
}

/** A slot on the pool's common board, or on that of the worker's pinned tasks. */
export interface Place {
  isPinned: boolean;
  slot: number;
}

export type Ending = "returned" | "threw" | "continued" | "interrupted";

/** How a task or call ended. The parcel has its result, its error or its next arguments. */
export interface Outcome {
  ending: Ending;
  parcel: Parcel;
}

export type ToParent =
  | { type: "ready" }
  /** It could not load Weft. */
  | { type: "unloadable"; reason: string }
  /** An error that has nobody to go to. */
  | { type: "stray"; parcel: Parcel }
  /** Run the first value, a callback or a function's source, as a fiber. */
  | { type: "call"; id: number; parcel: Parcel; execute?: FiberOptions }
  | { type: "withdraw"; id: number; cancel: boolean }
  /** The failure of this call has been caught, or sent back as a stray. */
  | { type: "heard"; id: number }
  | { type: "stop"; timeout: number }
  // From a worker of the pool:
  | { type: "look" }
  | { type: "idle" }
  | { type: "fetch"; place: Place }
  | { type: "done"; place: Place } & Outcome
  // From a thread of startThreads():
  | { type: "started" } & Outcome
  | { type: "crashing"; parcel: Parcel }
  | { type: "drained" };

export type ToThread =
  | { type: "reply"; id: number } & Outcome
  /** The arguments of a task or of a thread's default export. */
  | { type: "job"; text?: string; parcel?: Parcel }
  | { type: "wake" }
  | { type: "interrupt" }
  | { type: "drain"; timeout: number }
  | { type: "end"; timeout: number };

/** Posts an outcome, or in its place the error that says why it cannot be sent. */
export function sendOutcome(
  post: (outcome: Outcome) => void,
  ending: Ending,
  values: unknown[],
  packer: (values: unknown[]) => Parcel = pack,
): void {
  try {
    post({ ending, parcel: packer(values) });
  } catch (cause) {
    const what = ending === "continued"
      ? "the arguments of continueWith()"
      : `what was ${ending === "threw" ? "thrown" : ending}`;
    const error = workerError(
      `Cannot send ${what} to another thread, as it must be cloneable`,
      cause,
    );
    post({ ending: "threw", parcel: pack([error]) });
  }
}
