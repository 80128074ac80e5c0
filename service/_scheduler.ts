import { nextTick } from "node:process";
import { show } from "./_check.ts";
import { Deque } from "./_deque.ts";
import type { FiberCore } from "./_fiber_core.ts";
import type { ServiceCore } from "./_service_core.ts";
import { microtasksDone, nextTurn, onNextTurn, sliceIsOver } from "./_time_slice.ts";
import { coreOf, Fiber, handleOf } from "./fiber.ts";
import type { SchedulingAlgorithm } from "./scheduling.ts";

const RESOLVED = Promise.resolve();
/** A fiber that never has to wait keeps its turn for this many time slices. */
const SLICES_PER_TURN = 3;

/**
 * Resumes a service's ready fibers one at a time. A fiber's turn lasts until it opens a wait or
 * ends, or else until no microtask is left, which means that it awaits something foreign.
 */
export class Scheduler {
  readonly #service: ServiceCore;
  /** Undefined for the default, which is RoundRobin's order without the calls. */
  #algorithm: SchedulingAlgorithm | undefined;
  readonly #queue = new Deque<FiberCore>();
  /** Entries that `detach()` left in the ready queue, counted by fiber. They are skipped. */
  #stale: WeakMap<FiberCore, number> | undefined;
  /** The fiber whose turn it is. */
  #current: FiberCore | undefined;
  #pauses = 0;
  #isPaused = false;
  #isStarted: boolean;
  #isDispatchQueued = false;
  #isWatching = false;
  /** Whether the last turn ended in a foreign await. */
  #wasHeldUp = false;
  /** False from when the algorithm has come up empty until there is news for it. */
  #shouldAsk = false;
  #announcing: FiberCore | undefined;
  isPicking = false;

  constructor(service: ServiceCore, algorithm: SchedulingAlgorithm | undefined, start: boolean) {
    this.#service = service;
    this.#algorithm = algorithm;
    this.#isStarted = start;
  }

  /** Whether a new fiber may start at once, with no algorithm that has a say in it. */
  get mayRunInline(): boolean {
    return this.#isStarted && this.#algorithm === undefined;
  }

  /** Whether it will resume a fiber without anything else having to happen. */
  get isBusy(): boolean {
    return this.#isStarted && this.#hasWork;
  }

  get #hasWork(): boolean {
    return this.#shouldAsk || this.#queue.size > 0;
  }

  start(): void {
    this.#isStarted = true;
    this.notify();
  }

  notify(): void {
    this.#shouldAsk = true;
    this.#stir();
  }

  /** Takes a fiber that has become ready. */
  awakened(fiber: FiberCore): void {
    if (this.#algorithm === undefined) {
      this.#queue.push(fiber);
      return this.#stir();
    }
    const outer = this.#announcing;
    this.#announcing = fiber;
    try {
      this.#algorithm.awakened(handleOf(fiber));
    } catch (error) {
      this.#dropAlgorithm("awakened() threw", error);
    }
    this.#announcing = outer;
    this.notify();
  }

  /** Notes that a ready fiber has left for another service. */
  detached(fiber: FiberCore): void {
    // An algorithm that detaches the fiber which it is being handed has not queued it here.
    if (fiber === this.#announcing) return;
    this.#stale ??= new WeakMap();
    this.#stale.set(fiber, (this.#stale.get(fiber) ?? 0) + 1);
  }

  /** Ends the fiber's turn, if it has one. */
  release(fiber: FiberCore): void {
    if (this.#current === fiber) {
      this.#current = undefined;
      // No algorithm and no fiber's code would be called here, so this need not wait for a microtask.
      const isPlain = this.mayRunInline && this.#stale === undefined && !fiber.clock.isVirtual;
      if (isPlain && this.#queue.first?.isSuspended && !sliceIsOver()) this.#resumeNext();
    }
    this.#stir();
  }

  /** Lets I/O in without ending the fiber's turn. Undefined if it should go to the back instead. */
  pause(fiber: FiberCore): Promise<void> | undefined {
    if (this.#current !== fiber) return undefined;
    if (this.#isStarted && ++this.#pauses >= SLICES_PER_TURN) return undefined;
    this.#isPaused = true;
    return nextTurn().then(() => {
      this.#isPaused = false;
      this.#stir();
    });
  }

  async step(): Promise<boolean> {
    if (!this.#resumeNext()) return false;
    await microtasksDone();
    while (this.#isPaused) await nextTurn().then(microtasksDone);
    return true;
  }

  /** Sees to it that the next ready fiber is resumed when the current turn is over. */
  #stir(): void {
    const { clock } = this.#service;
    // A simulation calls step() itself, so that real time has no say in the order.
    if (clock.isVirtual) return clock.schedulerStirred();
    if (!this.isBusy) return;
    if (this.#current === undefined) {
      if (this.#isDispatchQueued) return;
      this.#isDispatchQueued = true;
      this.#queueDispatch();
    } else if (!this.#isWatching) {
      this.#isWatching = true;
      nextTick(this.#endTurn);
    }
  }

  readonly #queueDispatch = (): void => void RESOLVED.then(this.#dispatch);

  readonly #endTurn = (): void => {
    this.#isWatching = false;
    if (this.#isPaused) return;
    this.#wasHeldUp = this.#current !== undefined;
    this.#current = undefined;
    this.#stir();
  };

  readonly #dispatch = (): void => {
    while (this.#current === undefined && this.#hasWork) {
      if (sliceIsOver()) return this.#dispatchLater();
      this.#resumeNext();
    }
    this.#isDispatchQueued = false;
    this.#stir();
  };

  #dispatchLater(): void {
    const { clock, isAbandoned, fibers } = this.#service;
    if (isAbandoned && fibers.size > 0) {
      // What outlived stop() may go on, but must not keep the process alive.
      clock.unrefTimer(clock.setTimer(clock.after(1), this.#queueDispatch));
    } else if (this.#wasHeldUp) {
      // A foreign await is noticed only when no other code is busy, so this needs its own slice.
      onNextTurn(this.#queueDispatch);
    } else nextTurn().then(this.#dispatch);
  }

  #resumeNext(): boolean {
    const fiber = this.#pick() ?? this.#service.reclaimDetached();
    if (fiber === undefined) return false;
    this.#current = fiber;
    this.#pauses = 0;
    this.#wasHeldUp = false;
    fiber.resume();
    return true;
  }

  #pick(): FiberCore | undefined {
    while (true) {
      const fiber = this.#algorithm === undefined ? this.#queue.shift() : this.#ask();
      if (fiber === undefined) {
        // The queue has entries here only if the algorithm was dropped just now.
        if (this.#queue.size > 0) continue;
        this.#shouldAsk = false;
        return undefined;
      }
      if (fiber.isReady && !fiber.isDetached && fiber.service === this.#service) return fiber;
      const stale = this.#stale?.get(fiber) ?? 0;
      if (stale > 0) this.#stale!.set(fiber, stale - 1);
      else this.#dropAlgorithm(`pickNext() returned "${fiber.name}", ${whyNotRunnable(fiber)}`);
    }
  }

  #ask(): FiberCore | undefined {
    this.isPicking = true;
    try {
      const picked = this.#algorithm!.pickNext(this.#service.handle);
      if (picked instanceof Fiber) return coreOf(picked);
      if (picked !== undefined) {
        this.#dropAlgorithm(`pickNext() returned ${show(picked)}, not a fiber or undefined`);
      }
    } catch (error) {
      this.#dropAlgorithm("pickNext() threw", error);
    } finally {
      this.isPicking = false;
    }
  }

  /** A broken algorithm may have lost fibers, so the default takes over all that are ready. */
  #dropAlgorithm(fault: string, cause?: unknown): void {
    if (this.#algorithm === undefined) return;
    this.#algorithm = undefined;
    for (const fiber of this.#service.fibers) {
      if (!fiber.isReady) continue;
      fiber.isDetached = false;
      this.#queue.push(fiber);
    }
    const detail = cause instanceof Error ? ` "${cause.message}"` : "";
    const message = `The scheduling algorithm's ${fault}${detail}. ` +
      "The service goes on in round-robin order";
    this.#service.report(new Error(message, cause === undefined ? undefined : { cause }));
  }
}

function whyNotRunnable(fiber: FiberCore): string {
  if (!fiber.isReady) return `which is ${fiber.state}, not ready: return a fiber once per wake-up`;
  if (fiber.isDetached) return "which is detached: call service.attach(fiber) first";
  return "which belongs to another service: detach and attach it first";
}
