// The parent's side of the calls that a thread makes back to it. `worker/parent.ts` is the other.
import type { Frame } from "../../_internal/runtime/async_variable.ts";
import {
  adopt,
  type Body,
  captureContext,
  FiberCore,
  inContext,
  type Operation,
  ProcessHold,
  type Resource,
  type ServiceCore,
  ServiceStoppedError,
  WorkerError,
} from "../_core/mod.ts";
import {
  type CallMessage,
  type Ending,
  outcomeOf,
  readOutcome,
  type ToParent,
  type ToThread,
} from "./messages.ts";
import { CallbackRef, type Serialized } from "./serializer/format.ts";
import { serialize } from "./serializer/serialize.ts";
import type { SourceRunner } from "./source.ts";

let lastCallerId = 0;

/** One call of `async()` or `startThreads()`: what stays behind when its arguments have left. */
export class Caller {
  readonly id: number = ++lastCallerId;
  /** Its callbacks see these AsyncLocalStorage values, whoever else has used the thread. */
  readonly context: Frame = captureContext();
  /** The fiber that stands for the task, and is the parent of its callbacks. */
  fiber: FiberCore | undefined;
  /** Set if the task is observed. */
  operation: Operation | undefined;
  #callbacks: Map<number, Body> | undefined;

  /** Takes the values as they are now, and keeps the functions among them as callbacks. */
  serialize(values: unknown[]): Serialized {
    return serialize(values.map((value, index) => {
      if (typeof value !== "function") return value;
      (this.#callbacks ??= new Map()).set(index, value as Body);
      return new CallbackRef(this.id, index);
    }));
  }

  /** Calls `fn` in the context that this caller's callbacks have. */
  inContext<T>(fn: () => T, carrier: string | undefined): T {
    const { operation } = this;
    return inContext(this.context, operation === undefined ? fn : () => operation.run(fn, carrier));
  }

  callback(index: number): Body | undefined {
    return this.#callbacks?.get(index);
  }
}

/** What the calls of a thread need from whoever started it. */
export interface CallHost {
  readonly service: ServiceCore;
  readonly sources: SourceRunner;
  /** Undefined once its task has ended. */
  callerOf(id: number): Caller | undefined;
}

function expired(): never {
  throw new WorkerError("Cannot call a callback after the task that was given it has ended");
}

/** The fibers that run here on behalf of one thread: its callbacks, and what it executes. */
export class Calls implements Resource {
  readonly #running = new Map<number, FiberCore>();
  /** Callbacks whose callers had interruption disabled, and so have it disabled too. */
  readonly #shielded = new Set<number>();
  /**
   * Calls that failed, until the thread acknowledges that it has passed the error on. If the thread
   * exits first, nobody has seen these errors, and they go to `onError`.
   */
  readonly #unacknowledged = new Map<number, FiberCore>();
  readonly #hold = new ProcessHold();
  #isClosed = false;

  constructor(
    private readonly host: CallHost,
    private readonly post: (message: ToThread) => void,
  ) {}

  get keepsRunning(): boolean {
    return this.#unacknowledged.size > 0;
  }

  /** False if the message is not about a call. */
  received(message: ToParent): boolean {
    if (message.type === "call") this.#start(message);
    else if (message.type === "acknowledge") this.#acknowledge(message.id);
    else if (message.type !== "withdraw") return false;
    else this.#withdraw(message.id, message.cancel);
    return true;
  }

  /** The thread has exited, so failures have only `onError` left to go to. */
  close(): void {
    const { service } = this.host;
    this.#isClosed = true;
    this.reportUnfinished();
    if (!service.hasCancelledFibers) return;
    for (const id of this.#running.keys()) this.#withdraw(id, true);
  }

  reportUnfinished(): void {
    for (const [id, fiber] of this.#unacknowledged) {
      this.host.service.report(fiber.outcome, fiber);
      this.#acknowledge(id);
    }
  }

  #start({ id, caller, payload, execute, isShielded, carrier }: CallMessage): void {
    const { service, sources } = this.host;
    // A thread that is being stopped may still need its callbacks to clean up.
    if (service.phase === "stopped" || (service.phase === "cancelling" && execute !== undefined)) {
      const error = new ServiceStoppedError("Cannot call the service: it was stopped");
      return this.#reply(id, "threw", error);
    }
    const { ending, value } = readOutcome({ ending: "returned", payload }, this.#reviveCallback);
    if (ending === "threw") return this.#reply(id, ending, value);
    const [callee, ...args] = value as [Body | string, ...unknown[]];
    const create = () =>
      typeof callee === "string"
        ? new FiberCore(service, sources.call, [callee, args], execute)
        : new FiberCore(service, callee, args, execute);
    const origin = this.host.callerOf(caller);
    const fiber = origin === undefined ? create() : origin.inContext(create, carrier);
    if (execute === undefined) {
      if (isShielded) {
        this.#shielded.add(id);
        fiber.disableInterruption(1);
      }
      adopt(origin?.fiber, fiber);
    }
    this.#running.set(id, fiber);
    fiber.ending.subscribe(() => this.#ended(id, fiber));
    fiber.start();
  }

  #withdraw(id: number, cancels: boolean): void {
    const fiber = this.#running.get(id);
    if (cancels) fiber?.cancel();
    else fiber?.interrupt();
    if (this.#shielded.delete(id)) fiber?.disableInterruption(-1);
  }

  readonly #reviveCallback = ({ caller, index }: CallbackRef): Body =>
    this.host.callerOf(caller)?.callback(index) ?? expired;

  #ended(id: number, fiber: FiberCore): void {
    this.#running.delete(id);
    this.#shielded.delete(id);
    if (this.#isClosed) return;
    fiber.claim();
    if (fiber.hasFailed) {
      this.#unacknowledged.set(id, fiber);
      this.host.service.addResource(this);
      this.#hold.set(this.host.service.phase !== "stopped");
    }
    const ending = fiber.hasFailed ? "threw" : fiber.threw ? "interrupted" : "returned";
    this.#reply(id, ending, fiber.outcome);
  }

  #reply(id: number, ending: Ending, value: unknown): void {
    this.post({ type: "reply", id, ...outcomeOf(ending, value) });
  }

  #acknowledge(id: number): void {
    if (!this.#unacknowledged.delete(id) || this.keepsRunning) return;
    this.#hold.set(false);
    this.host.service.removeResource(this);
  }
}
