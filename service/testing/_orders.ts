// The orders in which a simulation resumes ready fibers.
import { Heap } from "../../_internal/heap.ts";
import type { Fiber } from "../fiber.ts";
import type { SchedulingAlgorithm } from "../scheduling.ts";

/** Each ready fiber is equally likely. This finds races between neighbouring steps. */
class UniformOrder implements SchedulingAlgorithm {
  readonly #ready: Fiber<unknown>[] = [];

  constructor(private readonly random: () => number) {}

  awakened(fiber: Fiber<unknown>): void {
    this.#ready.push(fiber);
  }

  pickNext(): Fiber<unknown> | undefined {
    const ready = this.#ready;
    if (ready.length > 1) {
      const last = ready.length - 1;
      const index = Math.floor(this.random() * ready.length);
      [ready[index], ready[last]] = [ready[last], ready[index]];
    }
    return ready.pop();
  }
}

/**
 * Each fiber keeps a random priority, which is now and then drawn again. So one fiber runs far
 * ahead of another, which uniform draws almost never let it.
 */
class RandomPriorityOrder implements SchedulingAlgorithm {
  readonly #ready = new Heap<Fiber<unknown>>();
  readonly #ranks = new WeakMap<Fiber<unknown>, number>();
  readonly #redrawChance: number;
  /** The rank of the last fiber that was sent behind all others. */
  #lowest = 1;

  constructor(private readonly random: () => number) {
    this.#redrawChance = 2 ** -(2 + 6 * random());
  }

  awakened(fiber: Fiber<unknown>): void {
    let rank = this.#ranks.get(fiber) ?? this.random();
    // Going last half the time also ends any starvation by a fiber that spins.
    if (this.random() < this.#redrawChance) {
      rank = this.random() < 0.5 ? ++this.#lowest : this.random();
    }
    this.#ranks.set(fiber, rank);
    this.#ready.add(rank, fiber);
  }

  pickNext(): Fiber<unknown> | undefined {
    return this.#ready.shift();
  }
}

/** One of the two kinds of order, as the seed has it. */
export function randomOrder(random: () => number): SchedulingAlgorithm {
  return random() < 0.5 ? new UniformOrder(random) : new RandomPriorityOrder(random);
}
