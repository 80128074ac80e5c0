// A cancellation ends all the waits of a fiber, and the fiber sees only the one that it awaits. The
// others, such as a value that it fetches ahead, reject with no handler, and so do the promises of
// the async functions around them. That is no failure, but the runtime would end the process for
// it.
import {
  excuseRejections,
  LOSES_REJECTION_CONTEXT,
} from "../../_internal/runtime/process_events.ts";
import { context, inEmptyContext } from "./context.ts";
import { isOnly } from "./interruptions.ts";

let isListening = false;

/**
 * Where a rejection's context can be lost, the error itself has to tell. These are the
 * cancellations that have not come out of the fiber or block in which they were thrown.
 */
const contained = LOSES_REJECTION_CONTEXT ? new WeakSet<object>() : undefined;

/** Called before a cancellation is thrown. Programs that cancel nothing get no listener. */
export function expectUnhandled(cancellation?: Error): void {
  if (cancellation !== undefined) contained?.add(cancellation);
  if (isListening) return;
  isListening = true;
  inEmptyContext(() => excuseRejections(isOwnCancellation));
}

/** Called with the error on which a fiber or a `withTimeout` block ends. */
export function cameOut(error: unknown): void {
  if (contained !== undefined) isOnly((each) => (contained.delete(each as object), true), error);
}

/**
 * In a listener for unhandled rejections, which runs in the context of the rejected promise:
 * whether that belongs to the fiber or block that was cancelled. Anywhere else the error is news.
 */
export function isOwnCancellation(reason: unknown): boolean {
  return context.get()?.hasThrown(reason) ??
    (contained !== undefined && isOnly((each) => contained.has(each as object), reason));
}
