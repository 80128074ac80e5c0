import { isSuppressedError } from "../../_internal/runtime/suppressed_error.ts";
import { FiberInterruptedError } from "./errors.ts";

/**
 * Whether `test` holds for the error, or for all that it only wraps. `await using` and
 * `Promise.any` wrap the interruptions that pass through them.
 */
export function isOnly(test: (error: unknown) => boolean, error: unknown): boolean {
  const errors = new Set([error]);
  for (const each of errors) {
    const inner = isSuppressedError(each)
      ? [each.error, each.suppressed]
      : each instanceof AggregateError
      ? each.errors
      : [];
    if (inner?.length > 0) { for (const wrapped of inner) errors.add(wrapped); }
    else if (!test(each)) return false;
  }
  return true;
}

/** Whether the error is this fiber's own interruption, on which it ends without having failed. */
export function isInterruptionOf(fiber: { id: number } | undefined, error: unknown): boolean {
  return isOnly((it) => it instanceof FiberInterruptedError && it.fiberId === fiber?.id, error);
}

let poll: (() => void) | undefined;

/**
 * Sets a function that every interruption point calls first. It delivers the interruptions that
 * were requested from outside this event loop, which a synchronous loop would otherwise never see.
 */
export function setInterruptionPoll(fn: () => void): void {
  poll = fn;
}

/** Delivers the interruptions that were requested from outside this event loop. */
export function pollInterruptions(): void {
  poll?.();
}
