// Errors that only say that the other side is gone, or whose cause has been dealt with. Whoever
// ends on one has not failed.
import { type FiberCore, isInterruptionOf, isOnly } from "../../service/_core/mod.ts";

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
  const isHarmless = (error: unknown) => isExpected(error) || isInterruptionOf(fiber, error);
  return fiber.threw && !isOnly(isHarmless, fiber.outcome);
}
