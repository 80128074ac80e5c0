// The orders in which a simulation resumes ready fibers.
import { Heap } from "../_heap.ts";
import type { Fiber } from "../fiber.ts";
import { RoundRobin, type SchedulingAlgorithm } from "../scheduling.ts";
import type { Service } from "../service.ts";
import type { VirtualClock } from "./_virtual_clock.ts";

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

/** After this many resumptions at one instant, fibers are taken to be polling for a timer. */
const MAX_STEPS_PER_INSTANT = 1_000_000;

/** Picks an order by the seed, and lets timers that are due fire between any two fibers. */
export class SimulatedOrder implements SchedulingAlgorithm {
  readonly #order: SchedulingAlgorithm;
  #instant = 0;
  #steps = 0;

  constructor(private readonly clock: VirtualClock, isSeeded: boolean) {
    const { random } = clock;
    if (!isSeeded) this.#order = new RoundRobin();
    else this.#order = random() < 0.5 ? new UniformOrder(random) : new RandomPriorityOrder(random);
  }

  awakened(fiber: Fiber<unknown>): void {
    this.#order.awakened(fiber);
  }

  pickNext(service: Service): Fiber<unknown> | undefined {
    const { clock } = this;
    while (clock.hasDueTimer && clock.random() < 0.5) clock.advance();
    if (clock.now() !== this.#instant) [this.#instant, this.#steps] = [clock.now(), 0];
    if (++this.#steps > MAX_STEPS_PER_INSTANT + 10 * service.size) clock.advance();
    return this.#order.pickNext(service);
  }
}
