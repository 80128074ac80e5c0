import { Heap, type HeapNode } from "../../_internal/heap.ts";
import {
  clearImmediate,
  clearTimeout,
  elapsed,
  setImmediate,
  setTimeout,
  TIME_ORIGIN,
} from "../../_internal/runtime/timers.ts";
import { context, inEmptyContext, outside } from "./context.ts";
import type { ServiceCore } from "./service_core.ts";

export type Timer = HeapNode<() => void>;

/** Time and chance as Weft sees them. A simulation replaces both. */
export abstract class Clock {
  protected readonly timers: Heap<() => void> = new Heap();
  /** Whether this is the clock of a simulation that has not ended. */
  isVirtual = false;

  /** Monotonic milliseconds since the Unix epoch. */
  abstract now(): number;
  /** How far ahead a calendar date lies. */
  abstract timeUntil(date: Date): number;
  /** In [0, 1). */
  abstract readonly random: () => number;
  /** Calls back once the fibers that are ready now have had their chance to run. */
  abstract defer(callback: () => void): void;

  /** The time `ms` from now, never rounded down. */
  after(ms: number): number {
    const now = this.now();
    const time = now + ms;
    return time - now < ms ? time * (1 + Number.EPSILON) : time;
  }

  /** Calls back outside any fiber, and never before `time`. The callback must not throw. */
  setTimer(time: number, callback: () => void): Timer {
    return this.timers.add(time, callback);
  }

  clearTimer(timer: Timer): void {
    this.timers.remove(timer);
  }

  /** Lets the process exit although this timer is set. */
  unrefTimer(_timer: Timer): void {}

  // What only a simulation needs to know or decide.
  serviceCreated(_service: ServiceCore): void {}
  schedulerChanged(): void {}
  /** Whether a call that completed at once should let other fibers go first. */
  preempts(): boolean {
    return false;
  }
}

/** A longer native timeout overflows and fires at once. */
const MAX_NATIVE_DELAY = 2 ** 31 - 1;
/** A native timer takes 2 ms at least, so a delay below this is polled for on every turn. */
const BRIEF = 0.99;

/** All timers of a thread share one native timer. */
class RealClock extends Clock {
  readonly random = Math.random;
  readonly #unrefed = new Set<Timer>();
  #timeout: ReturnType<typeof setTimeout> | undefined;
  #immediate: ReturnType<typeof setImmediate> | undefined;
  /** No later than the first timer. Infinity while nothing is armed. */
  #armedFor = Infinity;
  /** The end of the latest brief delay. */
  #pollUntil = 0;
  /** The last `now()`. Whoever sets a timer has just read the clock, so this saves a reading. */
  #lastRead = 0;

  now(): number {
    return this.#lastRead = TIME_ORIGIN + elapsed();
  }

  timeUntil(date: Date): number {
    return date.getTime() - Date.now();
  }

  defer(callback: () => void): void {
    outside(() => setImmediate(callback), this);
  }

  override setTimer(time: number, callback: () => void): Timer {
    const timer = super.setTimer(time, callback);
    const isBrief = time - this.#lastRead < BRIEF;
    if (isBrief) this.#pollUntil = Math.max(this.#pollUntil, time);
    if (time < this.#armedFor || (isBrief && this.#timeout !== undefined)) this.#arm();
    else if (this.#unrefed.size > 0) this.#updateRef();
    return timer;
  }

  override clearTimer(timer: Timer): void {
    super.clearTimer(timer);
    if (this.timers.size === 0) this.#disarm();
    if (this.#unrefed.size > 0) {
      this.#unrefed.delete(timer);
      this.#updateRef();
    }
  }

  override unrefTimer(timer: Timer): void {
    if (timer.index >= 0) this.#unrefed.add(timer);
    this.#updateRef();
  }

  #updateRef(): void {
    const native = this.#timeout ?? this.#immediate;
    if (this.timers.size > this.#unrefed.size) native?.ref();
    else native?.unref();
  }

  #disarm(): void {
    if (this.#timeout !== undefined) clearTimeout(this.#timeout);
    if (this.#immediate !== undefined) clearImmediate(this.#immediate);
    this.#timeout = this.#immediate = undefined;
    this.#armedFor = Infinity;
  }

  #arm(): void {
    this.#disarm();
    const time = this.timers.first?.rank ?? Infinity;
    if (time === Infinity) return;
    this.#armedFor = time;
    const delay = Math.min(time - this.now(), MAX_NATIVE_DELAY);
    inEmptyContext(() => {
      if (time <= this.#pollUntil || delay <= 0) this.#immediate = setImmediate(this.#fire);
      else this.#timeout = setTimeout(this.#fire, Math.max(1, Math.floor(delay)));
    });
    if (this.#unrefed.size > 0) this.#updateRef();
  }

  readonly #fire = (): void => {
    this.#timeout = this.#immediate = undefined;
    const now = this.now();
    for (let timer; (timer = this.timers.first) !== undefined && timer.rank <= now;) {
      this.clearTimer(timer);
      timer.value();
    }
    this.#arm();
  };
}

export const realClock: Clock = new RealClock();

/** The simulation's clock inside `simulate()`, and the real one elsewhere. */
export function currentClock(): Clock {
  const clock = context.get()?.clock;
  return clock?.isVirtual ? clock : realClock;
}
