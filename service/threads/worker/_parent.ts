// A thread's line to its parent: messages, and calls that run there.
import { setImmediate } from "node:timers";
import { parentPort } from "node:worker_threads";
import {
  currentFiber,
  earlyRejection,
  failed,
  FiberInterruptedError,
  type FiberOptions,
  type ServiceCore,
  ServiceStoppedError,
  suspend,
  type Wait,
  type WaitKind,
  WorkerError,
} from "../../_core/mod.ts";
import { workerError } from "../_error_form.ts";
import { type Outcome, sendOutcome, type ToParent, type ToThread } from "../_messages.ts";
import { type Callback, inOrder, pack, type Parcel, unpack } from "../_parcel.ts";

const CALLBACK: WaitKind<unknown> = { name: "callback", isExternal: true };

const callbackIds = new WeakMap<Callback, number>();
/** The calls that have had no reply. */
const calls = new Map<number, Wait<unknown>>();
let lastCallId = 0;
let isHeld = true;

/** Rises with every message, so that a result can tell whether it might overtake one. */
export let postedCount = 0;

export function post(message: ToParent): void {
  const moved = "parcel" in message ? message.parcel.moved : undefined;
  parentPort!.postMessage(message, moved?.length ? moved : undefined);
  postedCount++;
}

export function listen(handle: (message: ToThread) => void): void {
  parentPort!.on(
    "message",
    inOrder((message: ToThread) => message.type === "reply" ? replied(message) : handle(message)),
  );
}

/** From now on the thread ends when it has nothing left to do. */
export function letGo(): void {
  isHeld = false;
  if (calls.size === 0) parentPort!.unref();
}

/** Sends an error to the `onError` of the parent's service. */
export function reportStray(error: unknown): void {
  sendOutcome(({ parcel }) => post({ type: "stray", parcel }), "threw", [error]);
}

/** Calls back with what nothing has caught, in place of the runtime's own handling. */
export function onUncaught(handle: (error: unknown) => void): void {
  addEventListener("error", (event) => (event.preventDefault(), handle(event.error)));
  addEventListener("unhandledrejection", (event) => (event.preventDefault(), handle(event.reason)));
}

/** Stops the thread's service, and exits when that is over. */
export async function exitAfterStop(service: ServiceCore, timeout: number): Promise<void> {
  service.stop(timeout);
  await service.run();
  // A rejection that nobody handles is noticed only on the next turn.
  setImmediate(() => Deno.exit(0));
}

export const isCallback = (fn: Callback): boolean => callbackIds.has(fn);

/** The parent's functions among the values become async callbacks. */
export function unpackArguments(parcel: Parcel): unknown[] {
  return unpack(parcel, (id) => {
    const callback = (...args: unknown[]): Promise<unknown> => call(callback, args);
    callbackIds.set(callback, id);
    return callback;
  });
}

/** A callback among the values becomes the parent's own function again. */
export function packArguments(values: unknown[]): Parcel {
  return pack(values, (fn) => {
    if (isCallback(fn)) return callbackIds.get(fn)!;
    throw new WorkerError("of functions, only a callback that came as an argument can go back");
  });
}

/** Runs a callback, or a function's source, as a fiber of the parent. Withdrawing interrupts it. */
export function call(
  callee: Callback | string,
  args: unknown[],
  execute?: FiberOptions,
): Promise<unknown> {
  const rejection = earlyRejection(undefined);
  if (rejection !== undefined) return rejection;
  const id = ++lastCallId;
  try {
    post({ type: "call", id, parcel: packArguments([callee, ...args]), execute });
  } catch (cause) {
    return failed(workerError("Cannot send a call's arguments, as they must be cloneable", cause));
  }
  const fiber = currentFiber();
  const withdrawn = () => {
    // What was executed belongs to the parent's service, and outlives this thread.
    if (execute !== undefined && fiber!.service.phase !== "open") return;
    post({ type: "withdraw", id, cancel: fiber!.isCancelled });
  };
  const wait = suspend(CALLBACK, undefined, { withdrawn });
  calls.set(id, wait);
  if (!isHeld) parentPort!.ref();
  return wait.promise;
}

function replied({ id, ending, parcel }: { id: number } & Outcome): void {
  const wait = calls.get(id)!;
  calls.delete(id);
  if (!isHeld) letGo();
  const [value] = unpack(parcel);
  if (ending === "returned") return void wait.wake(value);
  if (ending === "interrupted") {
    // It is no failure there, so it is none here either.
    const { message } = value as Error;
    if (wait.fiber === undefined) wait.promise.catch(() => {});
    return void wait.fail(new FiberInterruptedError(wait.fiber?.id ?? 0, message));
  }
  if (!wait.fail(value) && !(value instanceof ServiceStoppedError)) reportStray(value);
  // If nobody catches it, it has gone back as a stray within three turns.
  setImmediate(() => setImmediate(() => setImmediate(() => post({ type: "heard", id }))));
}
