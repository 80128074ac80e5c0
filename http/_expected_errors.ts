// Some errors only say that the peer has gone, or that a failure has already been reported. They
// are marked as expected, so that a fiber or stream that ends on one is not reported as failed.
import { type FiberCore, isInterruptionOf, isOnly } from "../service/_core/mod.ts";

const expectedErrors = new WeakSet<Error>();

export function markExpected<E extends Error>(error: E): E {
  expectedErrors.add(error);
  return error;
}

export function isExpected(error: unknown): boolean {
  return expectedErrors.has(error as Error);
}

/** How many causes deep `hasCause` looks, which also bounds a circle of them. */
const MAX_CAUSES = 4;

/** Whether the error or one of its causes passes the test. `fetch` wraps its body's errors. */
export function hasCause(error: unknown, test: (error: Error) => boolean): boolean {
  for (let depth = 0; error instanceof Error && depth < MAX_CAUSES; depth++, error = error.cause) {
    if (test(error)) return true;
  }
  return false;
}

/**
 * Whether an ended fiber threw anything but its own interruption or a tolerated error. It looks
 * inside an error in which a `scope()` has gathered several.
 */
export function hasFailed(fiber: FiberCore, isTolerated: (error: unknown) => boolean): boolean {
  const isHarmless = (error: unknown) => isTolerated(error) || isInterruptionOf(fiber, error);
  return fiber.threw && !isOnly(isHarmless, fiber.outcome);
}
