// One run of `mapConcurrent`. It has three parties: a reader, which takes values while there is
// room; a fiber for each call; and the consumer, who makes room by taking a result. The reader and
// the calls are children of the owner, which is the fiber that first asked for a result. If that
// returns and another asks, as when a handler has begun to pipe the results into its response, the
// other becomes the owner.
//
// Whatever ends the run early first closes it, which cancels the reader and the calls. The consumer
// is told only once they have all ended.
import { Deque } from "../_internal/deque.ts";
import { LinkedList, type ListNode } from "../_internal/linked_list.ts";
import { keepingContext } from "../_internal/runtime/iterators.ts";
import {
  adopt,
  completed,
  currentFiber,
  earlyRejection,
  FiberCore,
  FiberInterruptedError,
  type FiberOptions,
  inheritLocals,
  interruptionPoint,
  isInterruptionOf,
  type ServiceCore,
  takeOver,
  throwLocated,
  type Timer,
  UNINTERRUPTIBLE,
  WaitQueue,
} from "./_core/mod.ts";
import { joinAsChild } from "./_owned_fibers.ts";
import { type Source, SourceReader } from "./_source_reader.ts";
import { coreOf, Fiber } from "./fiber.ts";
import { combine } from "./fiber_group.ts";
import { Service, serviceCoreOf } from "./service.ts";

type Step<R> = IteratorResult<R, undefined>;

const WAIT = { name: "mapConcurrent" };
/** How long a run whose owner has returned waits for somebody else to ask for a result. */
const HAND_OVER_TIME = 100;

export class ConcurrentMap<T, R> implements AsyncIterableIterator<R> {
  /** The reader and the calls that have not ended. */
  readonly #running = new LinkedList<FiberCore>();
  /** Calls in the order of their results. They join as they start, or if unordered, as they end. */
  readonly #results = new Deque<FiberCore>();
  /** Consumers, who are woken with a call that has its result, or with none at the end. */
  readonly #consumers = new WaitQueue<FiberCore | undefined>({
    holder: () => this.#holder(),
    holders: () => this.#nextSources(),
    isAnyHolderEnough: true,
    withdrawn: () => this.#giveUp("a wait for a result was interrupted or timed out"),
  });
  /** Those who wait for the clean-up. */
  readonly #closers = new WaitQueue({ holder: () => this.#holder(), holders: () => this.#running });
  /** The fibers that have failed, and whose errors nobody has been given yet. */
  readonly #failures: FiberCore[] = [];
  #reader: SourceReader<T> | undefined;
  #owner: FiberCore | undefined;
  /** Set while `#ownerEnds` is among the owner's exit hooks. */
  #exitHook: ListNode<() => unknown> | undefined;
  /** The calls read its `FiberLocal` values, whoever takes their results. */
  readonly #creator = currentFiber();
  /** Set from when the owner has returned until somebody asks for a result. */
  #handOver: { timer: Timer; service: ServiceCore } | undefined;
  #isClosed = false;
  /** What the consumer gets in place of the end, if the run was cut short and nothing failed. */
  #cutShort: Error | undefined;

  constructor(
    private readonly source: Source<T>,
    private readonly fn: (value: T, index: number) => unknown,
    private readonly settings: { limit: number; ordered: boolean; name: string },
  ) {}

  next(): Promise<Step<R>> {
    this.#reader ??= this.#start();
    if (this.#handOver !== undefined) this.#takeOwnership();
    const rejection = earlyRejection(undefined);
    if (rejection !== undefined) {
      this.#giveUp("a wait for a result was interrupted or timed out");
      return rejection.catch(this.#interrupted);
    }
    const call = this.#takeResult();
    const waiting = call !== undefined || this.#running.size === 0
      ? completed(call)
      : this.#consumers.wait(WAIT, undefined);
    return waiting.then(this.#deliver, this.#interrupted);
  }

  /** `for await` drops what this throws if the loop's body threw, so failures go to `onError`. */
  async return(): Promise<Step<R>> {
    this.#reader ??= this.#start();
    this.#close();
    await this.#cleanedUp();
    while (this.#results.size > 0) this.#results.shift();
    this.#reportFailures();
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return keepingContext(this);
  }

  // The fibers

  #start(): SourceReader<T> {
    const { limit, ordered, name } = this.settings;
    const owner = currentFiber();
    const service = (owner ?? this.#creator)?.service ?? serviceCoreOf(new Service(), "map");
    const options: FiberOptions = { name, priority: owner?.priority };
    const startCall = (value: T, index: number) => {
      const call = new FiberCore(service, this.#call, [value, index], options);
      // The value may be something that only `fn` will release.
      call.runEvenIfCancelled();
      call.extras.ownsWhatItAwaits = true;
      if (ordered) this.#results.push(call);
      this.#launch(call);
    };
    const readerOptions = { ...options, name: `source of ${name}` };
    const reader = new SourceReader(service, readerOptions, this.source, limit, startCall);
    this.#takeOwnership();
    this.#launch(reader.fiber);
    return reader;
  }

  #takeOwnership(): void {
    this.#endHandOver();
    const owner = this.#owner = currentFiber();
    this.#exitHook = owner?.addExitHook(this.#ownerEnds);
    for (const fiber of this.#running) takeOver(owner, fiber);
  }

  #endHandOver(): void {
    this.#handOver?.service.clock.clearTimer(this.#handOver.timer);
    this.#handOver = undefined;
  }

  #launch(fiber: FiberCore): void {
    const place = this.#running.add(fiber);
    fiber.claim();
    fiber.ending.subscribe(() => {
      this.#running.remove(place);
      this.#ended(fiber);
    });
    inheritLocals(this.#creator, fiber);
    adopt(this.#owner, fiber);
    fiber.service.diagnostics?.ownedBy(fiber, this.#consumers);
    if (this.#isClosed) fiber.cancel();
    fiber.start();
  }

  readonly #call = (value: T, index: number): unknown => {
    const { fn } = this;
    const result = fn(value, index);
    return result instanceof Fiber ? joinAsChild(coreOf(result)) : result;
  };

  #ended(fiber: FiberCore): void {
    if (fiber.hasFailed) {
      this.#failures.push(fiber);
      this.#close();
    } else if (!hasSucceeded(fiber)) {
      this.#close(new FiberInterruptedError(fiber.id, `Fiber "${fiber.name}" was cancelled`));
    } else if (!this.settings.ordered && fiber !== this.#reader!.fiber) this.#results.push(fiber);

    while (this.#consumers.size > 0) {
      const call = this.#takeResult();
      if (call === undefined) break;
      this.#consumers.wakeOne(call);
    }
    if (this.#running.size === 0) this.#allEnded();
  }

  #allEnded(): void {
    this.#endHandOver();
    if (this.#failures.length === 0) this.#leaveOwner();
    else if (this.#owner === undefined && this.#consumers.size + this.#closers.size === 0) {
      // Outside a fiber nothing tells whether the consumer will come back.
      for (const fiber of this.#failures) fiber.service.uncollected.add(fiber);
    }
    this.#consumers.wakeAll(undefined);
    this.#closers.wakeAll();
  }

  #holder(): FiberCore | undefined {
    const next = this.#results.first;
    if (next?.isAlive) return next;
    const [first, second] = this.#running;
    return first === this.#reader?.fiber ? second ?? first : first;
  }

  /** The fibers from which the next result can come. A reader with no room starts no call. */
  #nextSources(): FiberCore[] {
    const next = this.#results.first;
    if (next?.isAlive) return [next];
    const reader = this.#reader!;
    return [...this.#running].filter((fiber) => fiber !== reader.fiber || !reader.lacksRoom);
  }

  // The consumer's side

  #takeResult(): FiberCore | undefined {
    const call = this.#results.first;
    return call !== undefined && hasSucceeded(call) ? this.#results.shift() : undefined;
  }

  /** Room is made only here, so that no value is taken before the consumer has its result. */
  readonly #deliver = (call: FiberCore | undefined): Step<R> => {
    if (call !== undefined) {
      this.#reader!.release();
      return { done: false, value: call.outcome as R };
    }
    if (this.#failures.length > 0) this.#throwFailures();
    if (this.#cutShort === undefined) return { done: true, value: undefined };
    // If the consumer has been cancelled as well, it ends on its own interruption.
    interruptionPoint();
    throw this.#cutShort;
  };

  /** `for await` does not call `return()` when `next()` throws, so the clean-up is awaited here. */
  readonly #interrupted = async (reason: unknown): Promise<never> => {
    await this.#cleanedUp();
    if (this.#failures.length === 0) throw reason;
    // The failure takes its place, so the consumer has yet to see its interruption.
    const consumer = currentFiber();
    if (isInterruptionOf(consumer, reason)) consumer!.keepPending(reason as FiberInterruptedError);
    this.#throwFailures();
  };

  // Ending early

  #close(cutShort?: Error): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#cutShort = cutShort;
    this.#reader!.stop();
    for (const fiber of this.#running) fiber.cancel();
  }

  /** Work that has all finished keeps its results. */
  #giveUp(why: string): void {
    if (this.#isClosed || this.#running.size === 0) return;
    this.#close(new Error(`Cannot go on with mapConcurrent: it was cancelled because ${why}`));
  }

  #cleanedUp(): Promise<void> | undefined {
    return this.#running.size > 0 ? this.#closers.wait(WAIT, UNINTERRUPTIBLE) : undefined;
  }

  /** The owner's exit hook, for an iterator that was neither used up nor closed. */
  readonly #ownerEnds = async (): Promise<void> => {
    this.#exitHook = undefined;
    const { threw, isCancelled, service } = this.#owner!;
    const why = "the fiber that called next() has ended, and no other went on at once";
    if (threw || isCancelled || this.#isClosed || this.#running.size === 0) {
      this.#giveUp(why);
      await this.#cleanedUp();
      return this.#reportFailures();
    }
    this.#owner = undefined;
    if (this.#consumers.size > 0) return;
    const timer = service.clock.setTimer(service.clock.after(HAND_OVER_TIME), () => {
      this.#handOver = undefined;
      this.#giveUp(why);
    });
    this.#handOver = { timer, service };
  };

  #leaveOwner(): void {
    if (this.#exitHook !== undefined) this.#owner!.removeExitHook(this.#exitHook);
    this.#exitHook = undefined;
  }

  #takeFailures(): FiberCore[] {
    this.#leaveOwner();
    for (const fiber of this.#failures) fiber.collect();
    return this.#failures.splice(0);
  }

  #throwFailures(): never {
    throwLocated(combine(this.#takeFailures().map((fiber) => fiber.outcome)));
  }

  #reportFailures(): void {
    const byError = new Map(this.#takeFailures().map((fiber) => [fiber.outcome, fiber]));
    for (const [error, fiber] of byError) {
      fiber.service.report(error, fiber);
      this.#cutShort ??= new Error("Cannot go on with mapConcurrent: it failed", { cause: error });
    }
  }
}

/** One that caught its cancellation and returned has not done all its work. */
function hasSucceeded(fiber: FiberCore): boolean {
  return !fiber.isAlive && !fiber.threw && !fiber.hasSeenCancellation;
}
