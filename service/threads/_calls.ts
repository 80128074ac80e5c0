import {
  FiberCore,
  type FiberOptions,
  type Resource,
  type ServiceCore,
  ServiceStoppedError,
  WorkerError,
} from "../_core/mod.ts";
import { type Ending, sendOutcome, type ToParent, type ToThread } from "./_messages.ts";
import { type Callback, pack, type Parcel, snapshot, unpack } from "./_parcel.ts";
import { callSource } from "./_source.ts";

/** Arguments for another thread, with the functions that stay here. */
export interface Arguments {
  readonly parcel: Parcel;
  readonly callbacks: Map<number, Callback>;
}

let lastCallbackId = 0;

/** Takes the arguments as they are now. Throws if they cannot be cloned. */
export function packArguments(values: unknown[]): Arguments {
  const callbacks = new Map<number, Callback>();
  const idOf = (callback: Callback) => (callbacks.set(++lastCallbackId, callback), lastCallbackId);
  return { parcel: snapshot(pack(values, idOf)), callbacks };
}

function expired(): never {
  throw new WorkerError("Cannot call a callback after the task that was given it has ended");
}

/** The fibers that run here on behalf of one thread: its callbacks, and what it executes. */
export class Calls implements Resource {
  /** The callbacks that the thread may call now. */
  callbacks: Map<number, Callback> | undefined;
  readonly #running = new Map<number, FiberCore>();
  /** Calls that failed, until the thread has caught the failure or sent it back. */
  readonly #unheard = new Map<number, FiberCore>();
  #isClosed = false;

  constructor(
    private readonly service: ServiceCore,
    private readonly post: (message: ToThread) => void,
    private readonly onKeepsRunning: () => void,
  ) {}

  get keepsRunning(): boolean {
    return this.#unheard.size > 0;
  }

  unpack(parcel: Parcel): unknown[] {
    return unpack(parcel, (id) => this.callbacks?.get(id) ?? expired);
  }

  /** False if the message is not about a call. */
  received(message: ToParent): boolean {
    if (message.type === "call") this.#start(message.id, message.parcel, message.execute);
    else if (message.type === "heard") this.#heard(message.id);
    else if (message.type !== "withdraw") return false;
    else this.#running.get(message.id)?.[message.cancel ? "cancel" : "interrupt"]();
    return true;
  }

  /** The thread has exited, so failures have only `onError` left to go to. */
  close(): void {
    this.#isClosed = true;
    for (const [id, fiber] of this.#unheard) {
      this.service.report(fiber.outcome, fiber);
      this.#heard(id);
    }
    if (this.service.phase === "open" || this.service.phase === "draining") return;
    for (const fiber of this.#running.values()) fiber.cancel();
  }

  #start(id: number, parcel: Parcel, execute: FiberOptions | undefined): void {
    const { phase } = this.service;
    // A thread that is being stopped may still need its callbacks to clean up.
    if (phase === "stopped" || (phase === "cancelling" && execute !== undefined)) {
      const error = new ServiceStoppedError("Cannot call the service: it was stopped");
      return this.#reply(id, "threw", error);
    }
    const [callee, ...args] = this.unpack(parcel);
    const fiber = typeof callee === "string"
      ? new FiberCore(this.service, callSource, [callee, args], execute)
      : new FiberCore(this.service, callee as Callback, args, execute);
    this.#running.set(id, fiber);
    fiber.ending.subscribe(() => this.#ended(id, fiber));
    fiber.start();
  }

  #ended(id: number, fiber: FiberCore): void {
    this.#running.delete(id);
    if (this.#isClosed) return;
    fiber.claim();
    if (fiber.hasFailed) {
      this.#unheard.set(id, fiber);
      this.service.addResource(this);
      this.onKeepsRunning();
    }
    const ending = fiber.hasFailed ? "threw" : fiber.threw ? "interrupted" : "returned";
    this.#reply(id, ending, fiber.outcome);
  }

  #reply(id: number, ending: Ending, value: unknown): void {
    sendOutcome((outcome) => this.post({ type: "reply", id, ...outcome }), ending, [value]);
  }

  #heard(id: number): void {
    if (!this.#unheard.delete(id) || this.keepsRunning) return;
    this.onKeepsRunning();
    this.service.removeResource(this);
  }
}
