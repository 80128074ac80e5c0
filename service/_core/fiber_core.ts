import { LinkedList, type ListNode } from "../../_internal/linked_list.ts";
import { type AbortWatcher, unwatchAbort, watchAbort } from "./abort.ts";
import type { Clock } from "./clock.ts";
import { type Context, context } from "./context.ts";
import type { FiberTrace } from "./diagnostics/fiber_trace.ts";
import { FiberInterruptedError } from "./errors.ts";
import {
  CANCELLED,
  CLAIMED,
  COLLECTED,
  DELIVERING,
  DETACHED,
  DISABLER,
  DONE,
  ENDED,
  Extras,
  INTERRUPTED,
  type Launch,
  PINNED,
  READY,
  STARTED,
  STOPPED,
  THREW,
} from "./fiber_state.ts";
import type { FiberOptions, FiberState } from "./fiber_types.ts";
import { isInterruptionOf, pollInterruptions } from "./interruptions.ts";
import { JoinTarget } from "./join_target.ts";
import type { Locals } from "./locals.ts";
import type { ServiceCore } from "./service_core.ts";
import { disown, propagateCancellation } from "./tree.ts";
import { cameOut, expectUnhandled } from "./unhandled.ts";
import type { AnyWait } from "./wait.ts";
import { WaitQueue } from "./wait_queue.ts";

export type Body = (...args: never[]) => unknown;

let lastId = 0;
/** The errors that have added to a fiber's `cancellationsSeen`. */
const counted = new WeakSet<FiberInterruptedError>();

/** A fiber's life and interruption. `Fiber` is its public face. */
export class FiberCore implements Context, AbortWatcher {
  readonly id: number = ++lastId;
  readonly #name: string;
  #flags = 0;
  /** Before the start a `Launch`, after the end its outcome. */
  #payload: unknown;
  #newestWait: AnyWait | undefined;
  /** The newest of the settled waits that it has yet to see. */
  #settled: AnyWait | undefined;
  #ending: WaitQueue<FiberCore> | undefined;
  #extras: Extras | undefined;
  /** Links in its service's FiberList. */
  previous: FiberCore | undefined;
  next: FiberCore | undefined;
  /** Its service; while detached, the last one. */
  service: ServiceCore;
  /** Its public face, which is made when first asked for. The core only keeps it. */
  handle: object | undefined;

  /** The fiber is alive from here, but runs only after `start()` or `runNow()`. */
  constructor(service: ServiceCore, body: Body, args: unknown[], options?: FiberOptions) {
    this.service = service;
    this.#payload = { body, args, frame: context.frameWith(this), mustRun: false } satisfies Launch;
    this.#name = options?.name ?? body.name;
    if (options?.priority) this.extras.priority = options.priority;
    if (options?.pinned) this.#flags |= PINNED;
    if (options?.signal?.aborted) this.#flags |= CANCELLED;
    else if (options?.signal) watchAbort(this.extras.signal = options.signal, this);
    service.fibers.add(this);
    service.startedFibers++;
    service.diagnostics?.fiberMade(this, options);
  }

  get name(): string {
    return this.#name || `fiber-${this.id}`;
  }

  get priority(): number {
    return this.#extras?.priority ?? 0;
  }

  set priority(value: number) {
    this.extras.priority = value;
  }

  get clock(): Clock {
    return this.service.clock;
  }

  get extras(): Extras {
    return this.#extras ??= new Extras();
  }

  get parent(): FiberCore | undefined {
    return this.#extras?.parent;
  }

  get ownsWhatItAwaits(): boolean {
    return this.#extras?.ownsWhatItAwaits === true;
  }

  get children(): LinkedList<FiberCore> | undefined {
    return this.#extras?.children;
  }

  get locals(): Locals | undefined {
    return this.#extras?.locals;
  }

  get trace(): FiberTrace | undefined {
    return this.#extras?.trace;
  }

  /** Whether a signal can still cancel it. */
  get hasSignal(): boolean {
    return this.#extras?.signal?.aborted === false;
  }

  get hasOpenWait(): boolean {
    return this.#newestWait !== undefined;
  }

  get fiber(): FiberCore | undefined {
    return this.isAlive ? this : undefined;
  }

  get limit(): undefined {
    return undefined;
  }

  get isAlive(): boolean {
    return (this.#flags & ENDED) === 0;
  }

  get hasStarted(): boolean {
    return (this.#flags & STARTED) !== 0;
  }

  get isReady(): boolean {
    return (this.#flags & READY) !== 0;
  }

  /** Whether resuming it only settles promises, and so runs no code of its own yet. */
  get isSuspended(): boolean {
    return (this.#flags & (STARTED | DONE | DETACHED)) === STARTED;
  }

  get isPinned(): boolean {
    return (this.#flags & PINNED) !== 0;
  }

  get isCancelled(): boolean {
    return (this.#flags & CANCELLED) !== 0;
  }

  get isDetached(): boolean {
    return (this.#flags & DETACHED) !== 0;
  }

  set isDetached(value: boolean) {
    this.#flags = value ? this.#flags | DETACHED : this.#flags & ~DETACHED;
  }

  /** A fiber in an `await` that is not Weft's counts as running. */
  get state(): FiberState {
    if (!this.isAlive) return "ended";
    if (this.isReady) return "ready";
    if (!this.hasStarted) return "waiting";
    if (this.#newestWait === undefined) return "running";
    // An algorithm is called in the context of whichever fiber gave way last.
    return context.get()?.fiber === this && !this.service.scheduler.isPicking
      ? "running"
      : "waiting";
  }

  // Starting and resuming

  /** Puts a new fiber in the ready queue. */
  start(): void {
    if (!this.hasStarted) this.#makeReady();
  }

  /**
   * Starts a new fiber inside this call where the service's order allows, so that a synchronous
   * body has ended on return. For work that comes from the event loop, such as a request.
   */
  runNow(): void {
    if (this.service.scheduler.mayRunInline && !this.isReady) this.#launch();
    else this.start();
  }

  /** Makes a new fiber run up to its first wait even if it is cancelled before it starts. */
  runEvenIfCancelled(): void {
    (this.#payload as Launch).mustRun = true;
  }

  #makeReady(): void {
    if (this.#flags & READY) return;
    this.#flags |= READY;
    this.service.readyFibers++;
    this.service.scheduler.awakened(this);
  }

  /**
   * Called by the scheduler. A new fiber runs inside this call, any other in a microtask after it.
   */
  resume(): void {
    if (this.#flags & DELIVERING) this.#flags &= ~(DELIVERING | INTERRUPTED);
    this.#flags &= ~READY;
    this.service.readyFibers--;
    if (!this.hasStarted) return this.#launch();
    this.service.diagnostics?.fiberResumed(this);
    // The list is newest first: turn it round, then deliver.
    let oldest: AnyWait | undefined;
    for (let wait = this.#settled; wait !== undefined; wait = wait.older) {
      wait.newer = oldest;
      oldest = wait;
    }
    this.#settled = undefined;
    for (; oldest !== undefined; oldest = oldest.newer) oldest.deliver();
    if (this.#flags & DONE) this.#end();
  }

  #launch(): void {
    this.#flags |= STARTED;
    const { frame } = this.#payload as Launch;
    const { diagnostics } = this.service;
    if (diagnostics === undefined) context.enter(frame, FiberCore.#runBody);
    else diagnostics.launch(this, frame, FiberCore.#runBody);
  }

  // These three find their fiber through the context, which saves each fiber its closures.
  static #runBody(): void {
    const fiber = context.get() as FiberCore;
    const { body, args, mustRun } = fiber.#payload as Launch;
    fiber.#payload = undefined;
    let result;
    try {
      if (fiber.isCancelled && fiber.interruptionEnabled && !mustRun) throw fiber.#interruption();
      result = body(...args as never[]);
      if (typeof (result as PromiseLike<unknown> | undefined)?.then === "function") {
        Promise.resolve(result).then(FiberCore.#returned, FiberCore.#threw);
        return;
      }
    } catch (error) {
      return fiber.#finish(THREW, error);
    }
    fiber.#finish(0, result);
  }

  static #returned(value: unknown): void {
    (context.get() as FiberCore).#finish(0, value);
  }

  static #threw(error: unknown): void {
    (context.get() as FiberCore).#finish(THREW, error);
  }

  // Waits

  /** The open waits, oldest first. */
  waits(): AnyWait[] {
    const waits = [];
    for (let wait = this.#newestWait; wait !== undefined; wait = wait.older) waits.push(wait);
    return waits.reverse();
  }

  waitOpened(wait: AnyWait): void {
    wait.older = this.#newestWait;
    if (wait.older !== undefined) wait.older.newer = wait;
    this.#newestWait = wait;
    this.service.diagnostics?.waitOpened(this, wait);
    this.service.scheduler.release(this);
  }

  waitSettled(wait: AnyWait): void {
    if (wait.older !== undefined) wait.older.newer = wait.newer;
    if (wait.newer !== undefined) wait.newer.older = wait.older;
    else this.#newestWait = wait.older;
    wait.older = this.#settled;
    this.#settled = wait;
    this.#makeReady();
  }

  // Interruption

  get interruptionEnabled(): boolean {
    return this.#flags < DISABLER;
  }

  get interruptionRequested(): boolean {
    pollInterruptions();
    return (this.#flags & (INTERRUPTED | CANCELLED)) !== 0;
  }

  /** `interruptionRequested` as the fiber asks it of itself, by which it has been told. */
  askIfInterrupted(): boolean {
    const isRequested = this.interruptionRequested;
    if (this.isCancelled) this.#countCancellation();
    return isRequested;
  }

  interrupt(): void {
    if (!this.isAlive) return;
    this.#flags |= INTERRUPTED;
    this.interruptWaits();
  }

  cancel(): void {
    if (!this.isAlive || this.isCancelled) return;
    this.#flags |= CANCELLED;
    // One that its group holds back has to pass through the ready queue to end.
    this.start();
    propagateCancellation(this);
  }

  /** Cancels it because its service stops. */
  stop(): void {
    if (this.isAlive && !this.isCancelled) this.#flags |= STOPPED;
    this.cancel();
  }

  /** Whether it has been told of its cancellation, and so may not have done all its work. */
  get hasSeenCancellation(): boolean {
    return (this.#extras?.cancellationsSeen ?? 0) > 0;
  }

  /** Whether `stop()` cut it short, and neither its parent nor whoever holds it. */
  get wasStopped(): boolean {
    return (this.#flags & STOPPED) !== 0 && this.hasSeenCancellation;
  }

  /**
   * For a call that was interrupted and ends otherwise after all: the interruption stays pending.
   */
  keepPending(interruption: FiberInterruptedError): void {
    if (counted.has(interruption)) this.extras.cancellationsSeen--;
    else if (!this.isCancelled) this.interrupt();
  }

  hasThrown(error: unknown): boolean {
    return isInterruptionOf(this, error);
  }

  aborted(): void {
    this.cancel();
  }

  interruptionPoint(): void {
    if (!this.interruptionRequested || !this.interruptionEnabled) return;
    this.#flags &= ~INTERRUPTED;
    throw this.#interruption();
  }

  /** Cancels the running fiber and throws, even while interruption is disabled. */
  cancelSelf(): never {
    this.cancel();
    throw this.#interruption();
  }

  /** Adds to the count of disablers, or takes from it. */
  disableInterruption(change: 1 | -1): void {
    this.#flags += change * DISABLER;
    if (!this.interruptionRequested) return;
    if (this.isCancelled) propagateCancellation(this);
    else this.interruptWaits();
  }

  /** Ends the open waits with its interruption, unless that is disabled. */
  interruptWaits(): void {
    if (!this.interruptionEnabled) return;
    // Beside a wait that has been granted, the open ones may only be the losers of a race.
    let hasGrant = false;
    for (let wait = this.#settled; wait !== undefined; wait = wait.older) {
      hasGrant ||= wait.isGranted;
    }
    // Newest first, so that withdrawing one never grants another that stands behind it.
    for (const wait of this.waits().reverse()) {
      if (!wait.isInterruptible) continue;
      this.#flags |= DELIVERING;
      wait.cancel(this.#interruption(!hasGrant));
    }
  }

  #interruption(isSeen = true): FiberInterruptedError {
    const what = this.isCancelled ? "cancelled" : "interrupted";
    const error = new FiberInterruptedError(this.id, `Fiber "${this.name}" was ${what}`);
    expectUnhandled(error);
    if (this.isCancelled && isSeen) {
      counted.add(error);
      this.#countCancellation();
    }
    return error;
  }

  #countCancellation(): void {
    this.extras.cancellationsSeen++;
  }

  // The end

  get threw(): boolean {
    return (this.#flags & THREW) !== 0;
  }

  /** Once ended: what it returned or threw. */
  get outcome(): unknown {
    return this.#payload;
  }

  /** Whether it threw anything but its own interruption. */
  get hasFailed(): boolean {
    return this.threw && !isInterruptionOf(this, this.#payload);
  }

  get isClaimed(): boolean {
    return (this.#flags & CLAIMED) !== 0;
  }

  get isCollected(): boolean {
    return (this.#flags & COLLECTED) !== 0;
  }

  /** Takes the duty to pass on this fiber's failure, which then does not go to `onError`. */
  claim(): void {
    this.#flags |= CLAIMED;
  }

  /** Notes that a join has been given its outcome, so that not even a group's report is due. */
  collect(): void {
    this.claim();
    this.#flags |= COLLECTED;
    if (this.threw) this.service.uncollected.delete(this);
  }

  /** Woken with the fiber when it ends. Use it only while the fiber is alive. */
  get ending(): WaitQueue<FiberCore> {
    return this.#ending ??= new WaitQueue(new JoinTarget(this));
  }

  /** Has `hook` called after the body, and before the hooks that were added earlier. */
  addExitHook(hook: () => unknown): ListNode<() => unknown> {
    return (this.extras.exitHooks ??= new LinkedList()).add(hook);
  }

  /** Takes back a hook that has not been called. */
  removeExitHook(place: ListNode<() => unknown>): void {
    this.#extras?.exitHooks?.remove(place);
  }

  #finish(threw: number, outcome: unknown): void {
    this.#flags |= threw;
    if (threw) cameOut(outcome);
    this.#payload = outcome;
    if (this.#extras?.exitHooks === undefined) this.#done();
    else this.#runExitHooks(this.#extras.exitHooks);
  }

  async #runExitHooks(hooks: LinkedList<() => unknown>): Promise<void> {
    this.#flags += DISABLER;
    while (hooks.size > 0) {
      try {
        await hooks.pop()!();
      } catch (error) {
        if (this.threw) this.service.report(error, this);
        else {
          this.#flags |= THREW;
          this.#payload = error;
        }
      }
    }
    this.#done();
  }

  #done(): void {
    this.#flags |= DONE;
    // An algorithm cannot be asked to forget a fiber, so one that it holds ends when picked.
    if (!this.isReady) this.#end();
  }

  #end(): void {
    this.#flags = this.#flags & ~(INTERRUPTED | CANCELLED) | ENDED;
    if (this.#extras?.signal !== undefined) unwatchAbort(this.#extras.signal, this);
    // Waits that it left open go on as waits outside any fiber.
    for (let wait = this.#newestWait; wait !== undefined; wait = this.#newestWait) {
      this.#newestWait = wait.older;
      wait.fiber = wait.older = wait.newer = undefined;
    }
    this.#ending?.wakeAll(this);
    this.#ending = undefined;
    const extras = this.#extras;
    if (extras !== undefined) {
      if (extras.children?.size) { for (const child of extras.children) disown(child); }
      disown(this);
      extras.children =
        extras.exitHooks =
        extras.signal =
        extras.trace =
          undefined;
      extras.ownsWhatItAwaits = false;
    }
    this.service.fiberEnded(this);
    // A failure may be reported later, together with the handle that the user knows.
    if (!this.threw) this.handle = undefined;
  }
}
