import { realClock, type ServiceCore, type Timer, WorkerError } from "../_core/mod.ts";
import type { Caller } from "./calls.ts";
import { readOutcome, type ToParent } from "./messages.ts";
import { workerError } from "./serializer/errors.ts";
import { NONE, type Serialized } from "./serializer/format.ts";
import type { SourceRunner } from "./source.ts";
import { Thread, type ThreadOwner } from "./thread.ts";

const FIRST_DELAY = 50;
/** After this many restarts in a row, 12.75 s of delays in all, a thread is given up. */
const MAX_RESTARTS = 8;
/** A thread that has run for this long starts again from the first delay. */
const HEALTHY_AFTER = 10_000;
/** The end of a stop's timeout is kept for the thread to report the fibers that did not end. */
const REPORT_TIME = 100;

/** What each thread of one `startThreads()` runs. */
export interface ThreadProgram {
  readonly url: string;
  readonly caller: Caller;
  readonly args: Serialized;
}

export interface SupervisorEvents {
  /** The default export has returned for the first time. */
  started(): void;
  /** It has not, and never will. */
  failed(error: unknown): void;
  /** The thread has ended for good. */
  ended(): void;
}

/** Keeps one thread of `startThreads()` running. */
export class Supervisor implements ThreadOwner {
  #thread: Thread | undefined;
  #startedAt = 0;
  #restarts = 0;
  #restart: Timer | undefined;
  #hasStarted = false;
  #isStopping = false;
  /** The first reason that the thread gave for going down. */
  #crash: { error: unknown } | undefined;
  #onDrained: (() => void) | undefined;

  constructor(
    readonly service: ServiceCore,
    readonly sources: SourceRunner,
    private readonly program: ThreadProgram,
    private readonly events: SupervisorEvents,
  ) {}

  start(): void {
    const { url, args } = this.program;
    this.#restart = this.#crash = undefined;
    this.#startedAt = realClock.now();
    this.#thread = new Thread({ type: "service", url }, this);
    // Every thread, and every restart, needs the buffers, so they are copied and not moved.
    this.#thread.post({ type: "start", payload: { ...args, owned: NONE } });
  }

  callerOf(): Caller {
    return this.program.caller;
  }

  /** Lets the thread's servers finish the requests in flight. */
  drain(timeout: number): Promise<void> {
    this.#stopRestarting();
    if (this.#thread === undefined) return Promise.resolve();
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#onDrained = resolve;
    this.#thread.post({ type: "drain", timeout });
    return Promise.race([promise, this.#thread.exit]);
  }

  async end(timeout: number): Promise<void> {
    this.#stopRestarting();
    this.#thread?.end(Math.max(timeout / 2, timeout - REPORT_TIME));
    await this.#thread?.exitWithin(timeout);
  }

  received(thread: Thread, message: ToParent): void {
    if (message.type === "drained") this.#onDrained?.();
    else if (message.type === "crashing") this.#crash ??= { error: readOutcome(message).value };
    else if (message.type !== "started") return;
    else if (message.ending === "threw") {
      this.#crash ??= { error: readOutcome(message).value };
      if (!this.#hasStarted) return this.#fail(this.#crash.error);
      thread.end(FIRST_DELAY);
    } else if (!this.#hasStarted) {
      this.#hasStarted = true;
      this.events.started();
    }
  }

  exited(_thread: Thread, code: number, error: WorkerError | undefined): void {
    this.#thread = undefined;
    const ranOutOfWork = this.#hasStarted && code === 0 && this.#crash === undefined;
    if (ranOutOfWork || (this.#isStopping && code === 0)) return this.events.ended();
    const cause = this.#crash?.error ?? error ?? new WorkerError(`it exited with code ${code}`);
    if (realClock.now() - this.#startedAt >= HEALTHY_AFTER) this.#restarts = 0;
    const delay = FIRST_DELAY * 2 ** this.#restarts;
    const what = `A thread of ${this.program.url}`;
    if (!this.#hasStarted) this.#fail(workerError(`${what} could not start`, cause));
    else if (this.#isStopping) this.service.report(workerError(`${what} crashed`, cause));
    else if (this.#restarts++ === MAX_RESTARTS) {
      this.service.report(workerError(`${what} keeps crashing, and is given up`, cause));
    } else {
      this.#restart = realClock.setTimer(realClock.after(delay), () => this.start(), "delay");
      return this.service.report(
        workerError(`${what} crashed, and restarts in ${delay} ms`, cause),
      );
    }
    this.events.ended();
  }

  #fail(error: unknown): void {
    this.#isStopping = true;
    this.events.failed(error);
  }

  #stopRestarting(): void {
    this.#isStopping = true;
    if (this.#restart === undefined) return;
    realClock.clearTimer(this.#restart);
    this.#restart = undefined;
    this.events.ended();
  }
}
