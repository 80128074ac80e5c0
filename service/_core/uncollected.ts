import { outside } from "./context.ts";
import type { FiberCore } from "./fiber_core.ts";

/**
 * A service's failed group members that no `joinAll()` has collected. They are reported when its
 * `run()` ends, or else when the program does.
 */
export class Uncollected implements Iterable<FiberCore> {
  readonly #fibers = new Set<FiberCore>();

  get size(): number {
    return this.#fibers.size;
  }

  add(fiber: FiberCore): void {
    if (this.size === 0) outside(() => addEventListener("unload", this.report));
    this.#fibers.add(fiber);
  }

  delete(fiber: FiberCore): void {
    if (this.#fibers.delete(fiber) && this.size === 0) removeEventListener("unload", this.report);
  }

  readonly report = (): void => {
    for (const fiber of this.#fibers) {
      this.delete(fiber);
      fiber.service.report(fiber.outcome, fiber);
    }
  };

  [Symbol.iterator](): Iterator<FiberCore> {
    return this.#fibers.values();
  }
}
