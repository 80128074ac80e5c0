// What a thread asks of its parent: to run its callbacks, and to hear of its errors.
import { createAsyncVariable } from "../../../_internal/runtime/async_variable.ts";
import { exit } from "../../../_internal/runtime/process_events.ts";
import { setImmediate } from "../../../_internal/runtime/timers.ts";
import {
  ALWAYS,
  type Body,
  currentFiber,
  earlyRejection,
  failed,
  FiberInterruptedError,
  type FiberOptions,
  inEmptyContext,
  isInterruptionOf,
  isOwnCancellation,
  isShielded,
  type ServiceCore,
  ServiceStoppedError,
  suspend,
  type Wait,
  type WaitKind,
} from "../../_core/mod.ts";
import { outcomeOf, readOutcome, type ToParent } from "../messages.ts";
import { deserialize } from "../serializer/deserialize.ts";
import { workerError } from "../serializer/errors.ts";
import type { CallbackRef, Serialized } from "../serializer/format.ts";
import { serialize } from "../serializer/serialize.ts";
import type { Connection } from "./connection.ts";
import { relayedCarrier } from "./relay.ts";

const CALLBACK: WaitKind<unknown> = { name: "callback", isExternal: true };

const callbackRefs = new WeakMap<Body, CallbackRef>();
/** The id of the task that the running code belongs to. */
const currentTask = createAsyncVariable<number>();

export let connection: Connection;

/** Called once for each copy of Weft on the thread. */
export function connect(to: Connection): void {
  connection = to;
  connection.excuses.push(isOwnCancellation);
}

export function post(message: ToParent): void {
  connection.post(message);
}

/** Stops the thread's service, and exits when that is over. */
export function exitAfterStop(service: ServiceCore, timeout: number): void {
  service.stop(timeout);
  inEmptyContext(async () => {
    await service.run();
    // A rejection that nobody handles is noticed only on the next turn.
    setImmediate(() => {
      connection.isExiting = true;
      exit(0);
    });
  });
}

/** Sends an error to the `onError` of the parent's service. */
export function reportUncaught(error: unknown): void {
  post({ type: "uncaught", ...outcomeOf("threw", error) });
}

/**
 * Calls `fn` so that whatever it executes on the parent runs in the context of this task's caller.
 */
export function asTask<T>(id: number, fn: () => T): T {
  return currentTask.enter(currentTask.frameWith(id), fn);
}

export const isCallback = (fn: Body): boolean => callbackRefs.has(fn);

/** The parent's functions among the values become async callbacks. */
export function readArguments(payload: Serialized): unknown[] {
  try {
    return deserialize(payload, reviveCallback) as unknown[];
  } catch (cause) {
    throw workerError("Cannot read the arguments on the other thread", cause);
  }
}

function reviveCallback(reference: CallbackRef): Body {
  const callback = (...args: unknown[]): Promise<unknown> => call(callback, args);
  callbackRefs.set(callback, reference);
  return callback;
}

/** A callback among the values goes back as its reference. Any other function cannot be sent. */
export function withCallbackRefs(values: unknown[]): unknown[] {
  return values.map((value) => callbackRefs.get(value as Body) ?? value);
}

/** Runs a callback, or a function's source, as a fiber of the parent. Withdrawing interrupts it. */
export function call(
  callee: Body | string,
  args: unknown[],
  execute?: FiberOptions,
): Promise<unknown> {
  const rejection = earlyRejection(undefined);
  if (rejection !== undefined) return rejection;
  const id = connection.nextCallId();
  const fiber = currentFiber();
  const caller = callbackRefs.get(callee as Body)?.caller ?? currentTask.get() ?? 0;
  const carrier = relayedCarrier();
  try {
    const payload = serialize(withCallbackRefs([callee, ...args]));
    post({ type: "call", id, caller, payload, execute, isShielded: isShielded(fiber), carrier });
  } catch (cause) {
    return failed(workerError("Cannot send a call's arguments, as they must be cloneable", cause));
  }
  const withdrawn = (reason: unknown) => {
    // What was executed belongs to the parent's service, and outlives this thread.
    if (execute !== undefined && fiber!.service.phase !== "open") return;
    post({ type: "withdraw", id, cancel: !isInterruptionOf(fiber, reason) || fiber!.isCancelled });
  };
  const wait = suspend(CALLBACK, undefined, { keepsAlive: ALWAYS, withdrawn });
  return resultOf(id, wait);
}

/** Settles the wait with the call's reply, and tells the parent when a failure has been seen. */
function resultOf(id: number, wait: Wait<unknown>): Promise<unknown> {
  let hasFailed = false;
  const result = wait.promise.catch((error) => {
    // Only now has its fiber been resumed, which can take many turns after a long time slice.
    if (hasFailed) acknowledge(id);
    throw error;
  });
  connection.expectReply(id, (reply) => {
    const { ending, value } = readOutcome(reply);
    if (ending === "returned") return void wait.wake(value);
    if (ending === "interrupted") {
      // It is no failure there, so it is none here either.
      const { message } = value as Error;
      if (wait.fiber === undefined) result.catch(() => {});
      return void wait.fail(new FiberInterruptedError(wait.fiber?.id ?? 0, message));
    }
    hasFailed = wait.fail(value);
    if (hasFailed) return;
    if (!(value instanceof ServiceStoppedError)) reportUncaught(value);
    acknowledge(id);
  });
  return result;
}

/** If nobody catches the failure, it has gone back as uncaught within three turns. */
function acknowledge(id: number): void {
  setImmediate(() => setImmediate(() => setImmediate(() => post({ type: "acknowledge", id }))));
}
