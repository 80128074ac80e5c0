import {
  completed,
  disableInterruption,
  FiberCore,
  type FiberOptions,
  interruptionPoint,
  isInterruptionOf,
  outside,
  type ServiceCore,
  suspend,
  type Timer,
  type Wait,
  type WaitKind,
} from "./_core/mod.ts";
import { interruptible } from "./interruptible.ts";

export type Source<T> = Iterable<T> | AsyncIterable<T>;

const ROOM: WaitKind<void> = { name: "mapConcurrent's limit" };
/** How long a source may go on in an `await` that no cancellation reaches, before it is let go. */
const PATIENCE = 100;
/** A source that never waits gives way after this many values, if the time slice is over. */
const VALUES_PER_CHECK = 64;

/**
 * Takes values from the source of a `mapConcurrent` while there is room, and closes it in the end.
 * It does so in a fiber of its own, so that a slow source holds back no result, and so that the
 * source's waits can be cancelled.
 */
export class SourceReader<T> {
  readonly fiber: FiberCore;
  readonly #source: Source<T>;
  readonly #onValue: (value: T, index: number) => void;
  readonly #done = Promise.withResolvers<void>();
  /** Set while the source is open. */
  #iterator: Iterator<T> | AsyncIterator<T> | undefined;
  #room: number;
  #waitForRoom: Wait<void> | undefined;
  #patience: Timer | undefined;
  #isPulling = false;
  #isStopped = false;
  #isLetGo = false;

  /** The caller starts `fiber`. */
  constructor(
    service: ServiceCore,
    options: FiberOptions,
    source: Source<T>,
    limit: number,
    onValue: (value: T, index: number) => void,
  ) {
    this.#source = source;
    this.#room = limit;
    this.#onValue = onValue;
    // The fiber does not await the reading itself, because it may have to end first.
    const body = () => (this.#read().then(this.#done.resolve, this.#fail), this.#done.promise);
    this.fiber = new FiberCore(service, body, [], options);
    this.fiber.runEvenIfCancelled();
    this.fiber.ending.subscribe(() => this.#patience && service.clock.clearTimer(this.#patience));
  }

  get lacksRoom(): boolean {
    return this.#waitForRoom?.isOpen === true;
  }

  /** Makes room for one more value. */
  release(): void {
    this.#room++;
    this.#waitForRoom?.wake();
  }

  /** Takes no more values, and closes the source. */
  stop(): void {
    this.#isStopped = true;
    this.fiber.cancel();
    // A source that has disabled interruption across a `yield` has done so for this fiber.
    this.#waitForRoom?.wake();
    if (this.#isPulling) this.#bePatient();
  }

  async #read(): Promise<void> {
    const isAsync = Symbol.asyncIterator in Object(this.#source);
    const iterator = this.#iterator = open(this.#source, isAsync);
    try {
      for (let index = 0; !this.#isStopped;) {
        interruptionPoint();
        if (this.#room === 0) {
          await (this.#waitForRoom = suspend(ROOM, undefined)).promise;
          continue;
        }
        this.#room--;
        this.#isPulling = true;
        const step = isAsync ? await iterator.next() : iterator.next() as IteratorResult<T>;
        this.#isPulling = false;
        if (step.done || this.#isLetGo) return this.#iterator = undefined;
        this.#onValue(step.value, index);
        if (++index % VALUES_PER_CHECK === 0) await completed(undefined);
      }
    } catch (error) {
      // As in `for await`, a source that has failed is not closed.
      if (!isInterruptionOf(this.fiber, error)) this.#iterator = undefined;
      throw error;
    } finally {
      this.#isPulling = false;
      await this.#close();
    }
  }

  async #close(): Promise<void> {
    const iterator = this.#iterator;
    this.#iterator = undefined;
    const disabled = disableInterruption();
    try {
      await iterator?.return?.();
    } finally {
      disabled[Symbol.dispose]();
    }
  }

  /** Lets go of a source that stays in a foreign `await`. One that is cleaning up is waited for. */
  #bePatient(): void {
    const { fiber, fiber: { clock } } = this;
    this.#patience = clock.setTimer(clock.after(PATIENCE), () => {
      this.#patience = undefined;
      if (!this.#isPulling || fiber.hasSeenCancellation) return;
      if (fiber.state !== "running") return this.#bePatient();
      this.#isLetGo = true;
      this.#done.resolve();
      // A generator puts this behind its pending `next()`; other iterators may end that at once.
      outside(() => this.#close().catch(this.#fail), clock);
    });
    if (fiber.service.isAbandoned) clock.unrefTimer(this.#patience);
  }

  readonly #fail = (error: unknown): void => {
    if (!this.#isLetGo) this.#done.reject(error);
    else if (!isInterruptionOf(this.fiber, error)) this.fiber.service.report(error, this.fiber);
  };
}

function open<T>(source: Source<T>, isAsync: boolean): Iterator<T> | AsyncIterator<T> {
  if (!isAsync) return (source as Iterable<T>)[Symbol.iterator]();
  if (!(source instanceof ReadableStream)) {
    return (source as AsyncIterable<T>)[Symbol.asyncIterator]();
  }
  // A stream's own iterator cannot cancel it while a read is pending, but its reader can.
  const reader = (source as ReadableStream<T>).getReader();
  return {
    async next() {
      const step = await interruptible(() => reader.read());
      if (step.done) reader.releaseLock();
      return step as IteratorResult<T>;
    },
    async return() {
      await reader.cancel().finally(() => reader.releaseLock());
      return { done: true, value: undefined };
    },
  };
}
