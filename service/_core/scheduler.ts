// The scheduler resumes a service's ready fibers one at a time, so that an algorithm can choose
// their order. JavaScript cannot switch stacks, so a fiber is an ordinary async function, and to
// resume it means to settle the promises of the waits that have ended for it.
//
// A fiber's turn ends when it opens its next wait, or when it ends. Both tell the scheduler, which
// goes on with the next fiber. A fiber that awaits something other than Weft tells nobody, so the
// scheduler also queues a `nextTick`: that runs once no promise callback is left, and ends the
// turn.
//
// All of this happens in microtasks, which would keep the event loop from running for as long as
// fibers wake each other. So the scheduler stops when its time slice is over (`time_slice.ts`),
// and goes on after I/O and timers have had their turn.
import { show } from "../../_internal/check.ts";
import { Deque } from "../../_internal/deque.ts";
import { nextTick } from "../../_internal/runtime/timers.ts";
import { FiberCore } from "./fiber_core.ts";
import type { ServiceCore } from "./service_core.ts";
import { microtasksDone, nextTurn, onNextTurn, sliceIsOver } from "./time_slice.ts";

/** A scheduling algorithm, as the scheduler calls it. */
export interface ReadyQueue {
  awakened(fiber: FiberCore): void;
  /** A FiberCore or undefined. Anything else is what a faulty algorithm returned. */
  pickNext(): unknown;
}

const RESOLVED = Promise.resolve();
/** A fiber that never has to wait keeps its turn for this many time slices. */
const SLICES_PER_TURN = 3;

/** A service's ready queue, and the loop that resumes the fibers in it. */
export class Scheduler {
  readonly #service: ServiceCore;
  /** Undefined for the default order, first come first served, which uses `#queue`. */
  #algorithm: ReadyQueue | undefined;
  readonly #queue = new Deque<FiberCore>();
  /** Entries that `detach()` left in the ready queue, counted by fiber. They are skipped. */
  #stale: WeakMap<FiberCore, number> | undefined;
  /** The fiber whose turn it is. */
  #current: FiberCore | undefined;
  #pauses = 0;
  /** How many more fibers may be resumed although the time slice is over. */
  #overtime = 0;
  #isPaused = false;
  #isStarted: boolean;
  #isDispatchQueued = false;
  #isEndOfTurnQueued = false;
  /** Whether the last turn ended in an `await` of something that is not Weft's. */
  #lastTurnWasForeign = false;
  /** False from when the algorithm returned no fiber until the next wake-up or `notify()`. */
  #shouldAsk = false;
  /** The fiber that is being handed to the algorithm's `awakened` right now. */
  #announcing: FiberCore | undefined;
  isPicking = false;

  constructor(service: ServiceCore, algorithm: ReadyQueue | undefined, start: boolean) {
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
    return this.#isStarted && this.#hasWork();
  }

  #hasWork(): boolean {
    return this.#shouldAsk || this.#queue.size > 0;
  }

  start(): void {
    this.#isStarted = true;
    this.notify();
  }

  notify(): void {
    this.#shouldAsk = true;
    this.#requestDispatch();
  }

  /** Takes a fiber that has become ready. */
  awakened(fiber: FiberCore): void {
    if (this.#algorithm === undefined) {
      this.#queue.push(fiber);
      return this.#requestDispatch();
    }
    const outer = this.#announcing;
    this.#announcing = fiber;
    try {
      this.#algorithm.awakened(fiber);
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
      // Resuming a fiber that has started only settles its promises. That runs no user code on this
      // stack, so it can be done here, which saves the microtask of a dispatch.
      const isPlain = this.mayRunInline && this.#stale === undefined && !fiber.clock.isVirtual;
      if (isPlain && this.#queue.first?.isSuspended && !sliceIsOver()) this.#resumeNext();
    }
    this.#requestDispatch();
  }

  /** Ends the fiber's turn, and resumes those that are ready now even if the time slice is over. */
  expedite(fiber: FiberCore | undefined): void {
    if (!this.#isStarted || this.#service.clock.isVirtual || this.#service.isAbandoned) return;
    if (this.#current === fiber) this.#current = undefined;
    this.#overtime = Math.max(1, this.#queue.size);
    this.#queueDispatch();
  }

  /** Lets I/O in without ending the fiber's turn. Undefined if it should go to the back instead. */
  pause(fiber: FiberCore): Promise<void> | undefined {
    if (this.#current !== fiber) return undefined;
    if (this.#isStarted && ++this.#pauses >= SLICES_PER_TURN) return undefined;
    this.#isPaused = true;
    return nextTurn().then(() => {
      this.#isPaused = false;
      this.#requestDispatch();
    });
  }

  /** Resumes one fiber until its turn is over, and returns it. */
  async step(): Promise<FiberCore | undefined> {
    const fiber = this.#resumeNext();
    if (fiber === undefined) return undefined;
    await microtasksDone();
    while (this.#isPaused) await nextTurn().then(microtasksDone);
    return fiber;
  }

  /** Sees to it that the next ready fiber is resumed when the current turn is over. */
  #requestDispatch(): void {
    const { clock } = this.#service;
    // A simulation calls step() itself, so that real time has no say in the order.
    if (clock.isVirtual) return clock.schedulerChanged();
    if (!this.isBusy) return;
    if (this.#current === undefined) {
      if (this.#isDispatchQueued) return;
      this.#isDispatchQueued = true;
      this.#queueDispatch();
    } else if (!this.#isEndOfTurnQueued) {
      this.#isEndOfTurnQueued = true;
      nextTick(this.#endTurn);
    }
  }

  readonly #queueDispatch = (): void => void RESOLVED.then(this.#dispatch);

  readonly #endTurn = (): void => {
    this.#isEndOfTurnQueued = false;
    if (this.#isPaused) return;
    this.#lastTurnWasForeign = this.#current !== undefined;
    this.#current = undefined;
    this.#requestDispatch();
  };

  readonly #dispatch = (): void => {
    while (this.#current === undefined && this.#hasWork()) {
      if (this.#overtime === 0 && sliceIsOver()) return this.#dispatchLater();
      this.#resumeNext();
    }
    this.#isDispatchQueued = false;
    this.#requestDispatch();
  };

  #dispatchLater(): void {
    const { clock, isAbandoned, fibers } = this.#service;
    if (isAbandoned && fibers.size > 0) {
      // What outlived stop() may go on, but must not keep the process alive.
      clock.unrefTimer(clock.setTimer(clock.after(1), this.#queueDispatch, "delay"));
    } else if (this.#lastTurnWasForeign) {
      // The end of such a turn is seen only once all other microtasks have run, and by then they
      // have used up the slice. With a slice shared with them, this service would never go on.
      onNextTurn(this.#queueDispatch);
    } else nextTurn().then(this.#dispatch);
  }

  #resumeNext(): FiberCore | undefined {
    const fiber = this.#pick() ?? this.#service.reclaimDetached();
    if (fiber === undefined) return undefined;
    this.#current = fiber;
    this.#pauses = 0;
    if (this.#overtime > 0) this.#overtime--;
    this.#lastTurnWasForeign = false;
    fiber.resume();
    return fiber;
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
      const picked = this.#algorithm!.pickNext();
      if (picked instanceof FiberCore) return picked;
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
