import {
  Clock,
  type FiberCore,
  outside,
  realClock,
  type ServiceCore,
  type Timer,
} from "../_core/mod.ts";
import { seededRandom } from "./_random.ts";

/** Without a seed, a fiber that never waits gives way after this many calls. */
const CALLS_PER_TURN = 1024;

/** Time that moves only when told to. */
export class VirtualClock extends Clock {
  override isVirtual = true;
  readonly services: ServiceCore[] = [];
  readonly random: () => number;
  readonly isSeeded: boolean;
  /** A whole number, so that whole delays add up exactly. */
  #now = Math.floor(realClock.now());
  #deferred: (() => void)[] = [];
  #calls = 0;
  /** Called when a fiber is woken, waits or ends, and when there is a new timer or callback. */
  onActivity: (() => void) | undefined;

  constructor(seed: number | undefined) {
    super();
    this.isSeeded = seed !== undefined;
    this.random = seededRandom(seed ?? 0);
  }

  now(): number {
    return this.#now;
  }

  timeUntil(date: Date): number {
    return date.getTime() - this.#now;
  }

  defer(callback: () => void): void {
    this.#deferred.push(callback);
    this.onActivity?.();
  }

  override setTimer(time: number, callback: () => void): Timer {
    this.onActivity?.();
    return super.setTimer(time, callback);
  }

  /** The live fibers of all its services. */
  fibers(): FiberCore[] {
    return this.services.flatMap((service) => [...service.fibers]);
  }

  override serviceCreated(service: ServiceCore): void {
    this.services.push(service);
  }

  override schedulerChanged(): void {
    this.onActivity?.();
  }

  override preempts(): boolean {
    return this.isSeeded || ++this.#calls % CALLS_PER_TURN === 0;
  }

  get hasDueTimer(): boolean {
    return (this.timers.first?.rank ?? Infinity) <= this.#now;
  }

  /** Runs the deferred callbacks. False if there were none. */
  runDeferred(): boolean {
    const callbacks = this.#deferred;
    if (callbacks.length === 0) return false;
    this.#deferred = [];
    for (const callback of callbacks) callback();
    return true;
  }

  /**
   * Moves to the first timer and fires it. Without a seed all that are due fire together, as real
   * ones do; with one, the order of the fibers decides when the others fire. False if none is set.
   */
  advance(): boolean {
    const time = this.timers.first?.rank ?? Infinity;
    if (time === Infinity) return false;
    this.#now = Math.max(this.#now, time);
    outside(() => {
      do this.timers.shift()!.callback(); while (!this.isSeeded && this.hasDueTimer);
    }, this);
    return true;
  }
}
