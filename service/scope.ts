import { checkFunction } from "../_internal/check.ts";
import { earlyRejection, type WaitOptions } from "./_core/mod.ts";
import { Scope } from "./_scope.ts";
import type { FiberGroup, FiberGroupOptions } from "./fiber_group.ts";

/** Options for {@linkcode scope}. The `limit` does not count the body. */
export interface ScopeOptions extends WaitOptions, FiberGroupOptions {}

/**
 * Runs `body` as a fiber, and ends only when it and all the fibers of its group have. A failure,
 * timeout or interruption cancels them all, and is thrown once they have cleaned up. Several
 * failures come as an AggregateError.
 *
 * If all the work had finished before the cancellation could reach it, the body's result is
 * returned and an interruption stays pending. So a value or permit that the body was granted is not
 * lost.
 *
 * ```ts
 * import { scope, sleepFor } from "@weft/weft";
 *
 * const squares = await scope((group) =>
 *   Promise.all([1, 2, 3].map((n) => group.execute(() => sleepFor(n).then(() => n * n))))
 * );
 * console.log(squares); // [1, 4, 9]
 * ```
 */
export async function scope<T>(
  body: (group: FiberGroup) => T,
  options?: ScopeOptions,
): Promise<Awaited<T>> {
  checkFunction("open a scope", "body", body);
  const rejection = earlyRejection(options);
  if (rejection !== undefined) return rejection;
  const opened = new Scope(body, options?.limit);
  try {
    await opened.wait(options);
  } catch (reason) {
    await opened.unwind(reason);
  }
  return opened.outcome() as Awaited<T>;
}
