import type { FiberCore } from "./fiber_core.ts";

/** A service's live fibers, linked through themselves, which is cheaper than a Set. */
export class FiberList implements Iterable<FiberCore> {
  #first: FiberCore | undefined;
  #last: FiberCore | undefined;
  size = 0;

  add(fiber: FiberCore): void {
    fiber.previous = this.#last;
    if (this.#last === undefined) this.#first = fiber;
    else this.#last.next = fiber;
    this.#last = fiber;
    this.size++;
  }

  /** The fiber must be in this list. */
  delete(fiber: FiberCore): void {
    const { previous, next } = fiber;
    if (previous === undefined) this.#first = next;
    else previous.next = next;
    if (next === undefined) this.#last = previous;
    else next.previous = previous;
    fiber.previous = fiber.next = undefined;
    this.size--;
  }

  /** Goes over a copy, so the loop may add and delete. */
  [Symbol.iterator](): Iterator<FiberCore> {
    const fibers = [];
    for (let fiber = this.#first; fiber !== undefined; fiber = fiber.next) fibers.push(fiber);
    return fibers.values();
  }
}
