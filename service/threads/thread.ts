// A thread as its parent sees it. It never keeps the process alive: whoever waits for it does.
import { MessageChannel, type Worker } from "node:worker_threads";
import { KEEP_EXTERNAL } from "../../_internal/runtime/bundle.ts";
import { createWorker, remedyFor } from "../../_internal/runtime/workers.ts";
import { currentClock, inEmptyContext, realClock, within, WorkerError } from "../_core/mod.ts";
import { type CallHost, Calls } from "./calls.ts";
import { threadEntry } from "./entry.ts";
import { Lifelines, needsLifelines } from "./lifelines.ts";
import {
  readOutcome,
  type Role,
  type ToParent,
  type ToThread,
  type WorkerData,
} from "./messages.ts";
import { receiver, send } from "./port.ts";
import { workerError } from "./serializer/errors.ts";
import { countChild, livenessTable, markDead } from "./shared/liveness.ts";
import { Monitor } from "./shared/monitor.ts";

export interface ThreadOwner extends CallHost {
  /** Gets the messages that are particular to the thread's role. */
  received(thread: Thread, message: ToParent): void;
  /** Called once, after the last message. `error` is there if the reason is known. */
  exited(thread: Thread, code: number, error: WorkerError | undefined): void;
}

type Event = ToParent | { type: "exit"; code: number };

/** What a thread runs first. It loads the entry, or says why it cannot and then has nothing to do. */
const BOOT = `const require = (id) => process.getBuiltinModule(id);
  const { parentPort, workerData: { entry: { url, script } } } = require("node:worker_threads");
  (async () => script ? (0, eval)(script + "\\n//# source" + "URL=" + url)(require) : import(url))()
    .then((entry) => entry.main())
    .catch((error) => parentPort.postMessage({ type: "unloadable", reason: error.message }));`;

/**
 * A thread that cannot be created exits after this long. Tasks that were started together reach the
 * pool over several time slices, and should share one attempt.
 */
const FAILURE_DELAY = 25;

/** The threads that have been created and are not ready yet. */
const starting = new Set<Thread>();

export class Thread {
  /** As shared memory names it; -1 if it could not be created. */
  id = -1;
  readonly #exit = Promise.withResolvers<void>();
  readonly #owner: ThreadOwner;
  readonly #calls: Calls;
  readonly #lifelines = new Lifelines();
  #worker: Worker | undefined;
  #error: WorkerError | undefined;
  /** Messages wait here until the thread is ready: Deno can drop those that come before that. */
  #early: ToThread[] | undefined = [];

  /** Never throws. A thread that cannot be created exits with an error, as one that fails later. */
  constructor(role: Role, owner: ThreadOwner) {
    this.#owner = owner;
    countChild(1);
    this.#calls = new Calls(owner, (message) => this.post(message));
    const receive = receiver((event: Event) => this.#handle(event));
    inEmptyContext(() => {
      try {
        this.#create(role, receive);
      } catch (cause) {
        this.#error = workerError("Cannot start a thread", cause);
        realClock.setTimer(
          realClock.after(FAILURE_DELAY),
          () => receive({ type: "exit", code: 1 }),
        );
      }
    });
  }

  /** Whether it has loaded Weft. */
  get isReady(): boolean {
    return this.#early === undefined;
  }

  /** Resolves when it has exited and its owner has been told. */
  get exit(): Promise<void> {
    return this.#exit.promise;
  }

  post(message: ToThread): void {
    if (this.#early === undefined) send(this.#worker!, message);
    else this.#early.push(message);
  }

  /**
   * Has the thread cancel its fibers and exit, within `timeout` if its event loop turns. It is
   * never terminated: that stops no running code, and only a real exit lets its locks go safely.
   */
  end(timeout: number): void {
    this.post({ type: "end", timeout });
  }

  /** Resolves when the thread has exited, or when `timeout` is over. */
  exitWithin(timeout: number): Promise<void> {
    const clock = currentClock();
    // A timer keeps the process alive only if its time is finite.
    return within(clock, Math.min(clock.after(timeout), Number.MAX_VALUE), this.exit);
  }

  #create(role: Role, receive: (event: Event) => void): void {
    const entry = threadEntry();
    const channel = needsLifelines() ? new MessageChannel() : undefined;
    const data: WorkerData = { role, entry, liveness: livenessTable(), lifeline: channel?.port2 };
    const worker = createWorker(BOOT, data, channel ? [channel.port2] : [], starting.size);
    starting.add(this);
    this.#worker = worker;
    this.id = worker.threadId + 1;
    if (channel !== undefined) this.#lifelines.add({ thread: this.id, port: channel.port1 });
    worker.on("message", receive);
    worker.on("exit", (code) => receive({ type: "exit", code }));
    worker.on("error", (cause) => this.#error ??= failure(cause, this.isReady));
    worker.on("messageerror", (cause) => {
      // Deno reads no further message from this thread.
      this.#error = workerError("Cannot read a message", cause);
      this.end(0);
    });
    worker.unref();
  }

  #handle(event: Event): void {
    const { service } = this.#owner;
    switch (event.type) {
      case "ready":
        return this.#sendEarly();
      case "exit":
        return void this.#exited(event.code);
      case "lifeline":
        return this.#lifelines.add(event);
      case "uncaught":
        return service.report(readOutcome(event).value);
      case "stop":
        return service.stop(event.timeout);
      case "unloadable":
        return void (this.#error = loadError(event.reason));
      default:
        if (!this.#calls.received(event)) this.#owner.received(this, event);
    }
  }

  #sendEarly(): void {
    starting.delete(this);
    const messages = this.#early!;
    this.#early = undefined;
    for (const message of messages) this.post(message);
  }

  async #exited(code: number): Promise<void> {
    starting.delete(this);
    markDead(this.id);
    this.#calls.close();
    const orphans = this.#lifelines.closed();
    if (orphans !== undefined) await orphans;
    this.#owner.exited(this, code, this.#error);
    this.#exit.resolve();
    Monitor.serveAll();
    countChild(-1);
  }
}

function loadError(reason: string): WorkerError {
  const remedy = remedyFor(reason) ?? (threadEntry().script && KEEP_EXTERNAL);
  const what = "Cannot start a thread: it has to load Weft's own files";
  return new WorkerError(`${what}${remedy ? `; ${remedy}` : ""}. ${reason}`);
}

/** For an error that the runtime reports of a thread. */
function failure(cause: unknown, isReady: boolean): WorkerError {
  const remedy = !isReady && cause instanceof Error && remedyFor(cause.message);
  if (remedy) return new WorkerError(`Cannot start a thread: ${remedy}`, { cause });
  return workerError("The thread failed", cause);
}
