import { realClock, type ServiceCore, type Timer, WorkerError } from "../_core/mod.ts";
import type { Arguments } from "./_calls.ts";
import { workerError } from "./_error_form.ts";
import type { ToParent } from "./_messages.ts";
import { unpack } from "./_parcel.ts";
import { Thread, type ThreadOwner } from "./_thread.ts";

const FIRST_DELAY = 50;
/** After this many restarts in a row, 12.75 s of delays in all, a thread is given up. */
const MAX_RESTARTS = 8;
/** A thread that has run for this long starts again from the first delay. */
const HEALTHY_AFTER = 10_000;
/** The part of a stop's timeout in which a thread can say which fibers outlived the rest. */
const LAST_WORDS = 100;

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
  /** What the thread said when it went down. The first word counts. */
  #crash: { error: unknown } | undefined;
  #onDrained: (() => void) | undefined;

  constructor(
    private readonly service: ServiceCore,
    private readonly url: string,
    private readonly args: Arguments,
    private readonly events: SupervisorEvents,
  ) {}

  start(): void {
    this.#restart = this.#crash = undefined;
    this.#startedAt = realClock.now();
    const thread = this.#thread = new Thread(
      this.service,
      { type: "service", url: this.url },
      this,
    );
    thread.calls.callbacks = this.args.callbacks;
    // Every thread, and every restart, needs the buffers.
    thread.post({ type: "job", parcel: { ...this.args.parcel, moved: [] } });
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
    this.#thread?.end(Math.max(timeout / 2, timeout - LAST_WORDS));
    await this.#thread?.exitWithin(timeout);
  }

  received(thread: Thread, message: ToParent): void {
    if (message.type === "drained") this.#onDrained?.();
    else if (message.type === "crashing") this.#crash ??= { error: unpack(message.parcel)[0] };
    else if (message.type !== "started") return;
    else if (message.ending === "threw") {
      this.#crash ??= { error: unpack(message.parcel)[0] };
      if (!this.#hasStarted) return this.#fail(this.#crash.error);
      thread.end(FIRST_DELAY);
      thread.keepAlive(!this.#isStopping);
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
    const what = `A thread of ${this.url}`;
    if (!this.#hasStarted) this.#fail(workerError(`${what} could not start`, cause));
    else if (this.#isStopping) this.service.report(workerError(`${what} crashed`, cause));
    else if (this.#restarts++ === MAX_RESTARTS) {
      this.service.report(workerError(`${what} keeps crashing, and is given up`, cause));
    } else {
      this.#restart = realClock.setTimer(realClock.after(delay), () => this.start());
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
