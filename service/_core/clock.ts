import { Heap, type HeapNode } from "../../_internal/heap.ts";
import type { ServiceCore } from "./service_core.ts";

/**
 * What a timer is for.
 *
 * - `"timeout"` gives up on something, so it fires only after the event loop has read what arrived.
 * - `"delay"` starts something, and fires as soon as a native timer can.
 * - `"precise"` is a delay below a millisecond. It is polled for, which keeps a core busy.
 */
export type TimerKind = "timeout" | "delay" | "precise";

export interface TimerState {
  readonly callback: () => void;
  readonly kind: TimerKind;
  /** Whether it keeps the process alive. */
  isRefed: boolean;
}

export type Timer = HeapNode<TimerState>;

/** Time and chance as Weft sees them. A simulation replaces both. */
export abstract class Clock {
  protected readonly timers: Heap<TimerState> = new Heap();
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

  /**
   * Calls back outside any fiber, and never before `time`. Timers fire in the order of their times.
   * The callback must not throw.
   */
  setTimer(time: number, callback: () => void, kind: TimerKind = "timeout"): Timer {
    return this.timers.add(time, { callback, kind, isRefed: false });
  }

  /** Sets a timeout that does not keep the process alive. */
  setUnrefedTimer(time: number, callback: () => void): Timer {
    const timer = this.setTimer(time, callback);
    this.unrefTimer(timer);
    return timer;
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
