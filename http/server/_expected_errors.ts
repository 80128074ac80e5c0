// Errors that only say that the other side is gone, or whose cause has been dealt with. Whoever
// ends on one has not failed.
import { type FiberCore, isInterruptionOf, isOnly } from "../../service/_core/mod.ts";

const expectedErrors = new WeakSet<Error>();

export function markExpected<E extends Error>(error: E): E {
  expectedErrors.add(error);
  return error;
}

export function isExpected(error: unknown): boolean {
  return expectedErrors.has(error as Error);
}

/** Whether an ended fiber threw anything but endings, which a `scope()` may have gathered. */
export function hasFailed(fiber: FiberCore, isTolerated: (error: unknown) => boolean): boolean {
  const isHarmless = (error: unknown) => isTolerated(error) || isInterruptionOf(fiber, error);
  return fiber.threw && !isOnly(isHarmless, fiber.outcome);
}
