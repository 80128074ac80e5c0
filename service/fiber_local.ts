import { markThreadBound } from "../_internal/thread_marks.ts";
import { currentFiber, getLocal, setLocal } from "./_core/mod.ts";

/**
 * A value for each fiber, such as a request's user. Until it sets its own, a fiber reads its
 * parent's: so do the fibers of a scope, the calls of `mapConcurrent`, a response's producer and a
 * task's callbacks. A fiber from `Service.execute` starts with none. Exit hooks see the value.
 *
 * ```ts
 * import { FiberLocal, scope, Service } from "@weft/weft";
 *
 * const user = new FiberLocal<string>();
 * await using service = new Service();
 * await service.execute(async () => {
 *   user.set("Ada");
 *   await scope((group) => group.execute(() => console.log(user.get()))); // Ada
 * });
 * ```
 */
export class FiberLocal<T> {
  static {
    markThreadBound(this, "send its value");
  }

  /** The running fiber's value. Undefined if it has none, and outside a fiber. */
  get(): T | undefined {
    return getLocal(currentFiber(), this) as T | undefined;
  }

  /**
   * Sets the value of the running fiber, and of those below it that have not set their own. Its
   * parent keeps the value that it had. Throws outside a fiber.
   */
  set(value: T): void {
    const fiber = currentFiber();
    if (fiber !== undefined) return setLocal(fiber, this, value);
    throw new Error(
      "Cannot set a FiberLocal outside a fiber: start this code with service.execute()",
    );
  }
}
