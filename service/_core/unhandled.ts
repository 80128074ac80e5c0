// A cancellation ends all the waits of a fiber, and the fiber sees only the one that it awaits. The
// others, such as a value that it fetches ahead, reject with no handler, and so do the promises of
// the async functions around them. That is no failure, but the runtime would end the process for
// it.
import { excuseRejections } from "../../_internal/runtime/process_events.ts";
import { context, inEmptyContext } from "./context.ts";

let isListening = false;

/** Called before a cancellation is thrown. Programs that cancel nothing get no listener. */
export function expectUnhandled(): void {
  if (isListening) return;
  isListening = true;
  inEmptyContext(() => excuseRejections(isOwnCancellation));
}

/**
 * In a listener for unhandled rejections, which runs in the context of the rejected promise:
 * whether that belongs to the fiber or block that was cancelled. Anywhere else the error is news.
 */
export function isOwnCancellation(reason: unknown): boolean {
  return context.get()?.hasThrown(reason) === true;
}
