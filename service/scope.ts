import { checkFunction } from "../_internal/check.ts";
import {
  currentFiber,
  earlyRejection,
  type FiberCore,
  FiberInterruptedError,
  isOnly,
  suspend,
  UNINTERRUPTIBLE,
  type WaitKind,
  type WaitOptions,
} from "./_core/mod.ts";
import { combine, FiberGroup, type FiberGroupOptions, supervise } from "./fiber_group.ts";

/** Options for {@linkcode scope}. The `limit` does not count the body. */
export interface ScopeOptions extends WaitOptions, FiberGroupOptions {}

const SCOPE: WaitKind<void> = { name: "scope" };

/**
 * Runs `body` as a fiber, and ends only when it and all the fibers of its group have. A failure,
 * timeout or interruption cancels them all, and is thrown once they have cleaned up. Several
 * failures come as an AggregateError.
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

  const caller = currentFiber();
  const group = new FiberGroup({ limit: options?.limit });
  const failures: unknown[] = [];
  /** The fibers whose interruption is this scope's doing, and so nobody's failure. */
  const cancelled = new Set<number>();
  const hasEnded = () => !main.isAlive && group.size === 0;
  const wakeIfEnded = () => hasEnded() && ending.wake();

  const cancelAll = () => {
    if (cancelled.size > 0) return;
    cancelled.add(main.id);
    for (const member of group) cancelled.add(member.id);
    main.cancel();
    group.cancelAll();
  };
  const isOwnDoing = (error: unknown) =>
    error instanceof FiberInterruptedError && cancelled.has(error.fiberId);
  const failed = ({ outcome }: FiberCore) => {
    if (isOnly(isOwnDoing, outcome)) return;
    failures.push(outcome);
    cancelAll();
  };
  const service = supervise(group, {
    admit() {
      if (!hasEnded()) return;
      throw new Error("Cannot add a fiber to a scope that has ended: open a new scope");
    },
    joined(fiber, isNew) {
      if (isNew && caller !== undefined) fiber.extras.opener = caller;
      if (cancelled.size === 0) return;
      cancelled.add(fiber.id);
      fiber.cancel();
    },
    failed,
    emptied: wakeIfEnded,
  });

  const main = service.create(
    {
      name: caller === undefined ? "scope" : `scope in ${caller.name}`,
      priority: caller?.priority,
    },
    [body, group],
    true,
  );
  if (caller !== undefined) main.extras.opener = caller;
  main.claim();
  main.start();
  main.ending.subscribe(() => {
    if (main.hasFailed) failed(main);
    if (main.threw) cancelAll();
    wakeIfEnded();
  });

  const target = { holder: () => main.isAlive ? main : undefined, withdrawn: cancelAll };
  let ending = suspend(SCOPE, options, target);
  try {
    await ending.promise;
  } catch (reason) {
    if (!hasEnded()) await (ending = suspend(SCOPE, UNINTERRUPTIBLE, target)).promise;
    if (failures.length === 0) throw reason;
    // The failures are thrown in its place, so an interruption stays pending.
    if (reason instanceof FiberInterruptedError) caller?.interrupt();
  }
  if (failures.length > 0) throw combine(failures);
  if (!main.threw) return main.outcome as Awaited<T>;
  // The body was cancelled from outside, as by stop(). If the caller was too, it ends on its own.
  caller?.interruptionPoint();
  throw main.outcome;
}
