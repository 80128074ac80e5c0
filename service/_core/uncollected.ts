import { addExitListener, removeExitListener } from "../../_internal/runtime/process_events.ts";
import { inEmptyContext } from "./context.ts";
import type { FiberCore } from "./fiber_core.ts";

/** Beyond this many, the oldest failure is reported at once, so that they do not pile up. */
export const MAX_UNCOLLECTED = 1_000;

/**
 * A service's failed group members that no `join()` or `joinAll()` has collected. They are reported
 * when its `run()` ends, or else when the program does.
 */
export class Uncollected implements Iterable<FiberCore> {
  readonly #fibers = new Set<FiberCore>();

  get size(): number {
    return this.#fibers.size;
  }

  add(fiber: FiberCore): void {
    if (fiber.isCollected) return;
    if (this.size === 0) inEmptyContext(() => addExitListener(this.report));
    this.#fibers.add(fiber);
    if (this.size > MAX_UNCOLLECTED) this.#report(this.#fibers.values().next().value!);
  }

  delete(fiber: FiberCore): void {
    if (this.#fibers.delete(fiber) && this.size === 0) removeExitListener(this.report);
  }

  readonly report = (): void => {
    for (const fiber of this.#fibers) this.#report(fiber);
  };

  #report(fiber: FiberCore): void {
    this.delete(fiber);
    fiber.service.report(fiber.outcome, fiber);
  }

  [Symbol.iterator](): Iterator<FiberCore> {
    return this.#fibers.values();
  }
}
