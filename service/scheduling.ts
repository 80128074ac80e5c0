import { Deque } from "../_internal/deque.ts";
import { Heap } from "../_internal/heap.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import type { Fiber } from "./fiber.ts";
import type { Service } from "./service.ts";

/**
 * Keeps a service's ready fibers and decides which runs next. If it throws, or returns a fiber that
 * is not ready, `onError` is told and the service goes on in round-robin order.
 */
export interface SchedulingAlgorithm {
  /** Takes a fiber that is new or has been woken. It is called once for each wake-up. */
  awakened(fiber: Fiber<unknown>): void;
  /** Gives up the fiber to resume. After undefined, it is asked on a wake-up or `notify()`. */
  pickNext(service: Service): Fiber<unknown> | undefined;
}

/** First come, first served. */
export class RoundRobin implements SchedulingAlgorithm {
  readonly #ready = new Deque<Fiber<unknown>>();

  static {
    markThreadBound(this, "create one on the other thread");
  }

  /** Puts the fiber at the back. */
  awakened(fiber: Fiber<unknown>): void {
    this.#ready.push(fiber);
  }

  /** Takes the fiber that has been ready longest. */
  pickNext(_service: Service): Fiber<unknown> | undefined {
    return this.#ready.shift();
  }
}

/**
 * Highest priority first; first come, first served within one priority.
 *
 * ```ts
 * import { PriorityOrder, Service } from "@weft/weft";
 *
 * const service = new Service({ algorithm: new PriorityOrder() });
 * service.execute({ priority: 1 }, () => console.log("second"));
 * service.execute({ priority: 9 }, () => console.log("first"));
 * await service.run();
 * ```
 */
export class PriorityOrder implements SchedulingAlgorithm {
  readonly #ready = new Heap<Fiber<unknown>>();

  static {
    markThreadBound(this, "create one on the other thread");
  }

  /** Queues the fiber by the priority that it has now. */
  awakened(fiber: Fiber<unknown>): void {
    this.#ready.add(-fiber.priority, fiber);
  }

  /** Takes the first fiber of the highest priority. */
  pickNext(_service: Service): Fiber<unknown> | undefined {
    return this.#ready.shift();
  }
}
