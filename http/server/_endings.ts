// Errors that only say that the other side is gone, or whose cause has been dealt with. Whoever
// ends on one has not failed.
import { type FiberCore, isInterruptionOf } from "../../service/_fiber_core.ts";

export { isInterruptionOf };

const endings = new WeakSet<Error>();

export function asEnding<E extends Error>(error: E): E {
  endings.add(error);
  return error;
}

export function isEnding(error: unknown): boolean {
  return endings.has(error as Error);
}

/** Whether an ended fiber threw anything but endings, which a `scope()` may have gathered. */
export function hasFailed(fiber: FiberCore, isExpected: (error: unknown) => boolean): boolean {
  const isFailure = (error: unknown): boolean =>
    error instanceof AggregateError && error.errors.length > 0
      ? error.errors.some(isFailure)
      : !isExpected(error) && !isInterruptionOf(fiber, error);
  return fiber.threw && isFailure(fiber.outcome);
}
