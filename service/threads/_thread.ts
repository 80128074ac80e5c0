// A thread as its parent sees it. It is a worker of node:worker_threads, because a plain Web Worker
// has no exit event and keeps the process alive. It gets no `resourceLimits`: at that limit Deno
// drops the running promise callback without a word, and its task would never end.
import { SHARE_ENV, Worker } from "node:worker_threads";
import {
  currentClock,
  outside,
  realClock,
  type ServiceCore,
  within,
  WorkerError,
} from "../_core/mod.ts";
import { Calls } from "./_calls.ts";
import { workerError } from "./_error_form.ts";
import { livenessTable, markDead, SELF } from "./_liveness.ts";
import type { Role, ToParent, ToThread, WorkerData } from "./_messages.ts";
import { inOrder, unpack } from "./_parcel.ts";

/** Never called. It puts the entry in the module graph, so that it is published, packed and cached. */
const _entry = () => import("./worker/_main.ts");

/** A worker takes no http: URL, but a data: URL that imports one will do. */
function bootUrl(): URL {
  // `deno pack` turns .ts into .js here, but would not inside the template.
  const entry = import.meta.resolve("./worker/_main.ts");
  const source = `import { parentPort } from "node:worker_threads";
    const entry = ${JSON.stringify(entry)};
    import(entry)
      .then((entry) => entry.main())
      .catch((error) => parentPort.postMessage({ type: "unloadable", reason: error.message }));`;
  return new URL(`data:text/javascript,${encodeURIComponent(source)}`);
}

export interface ThreadOwner {
  /** Gets the messages that are not about calls or strays. */
  received(thread: Thread, message: ToParent): void;
  /** Called once, after the last message. `error` is there if the runtime gave a reason. */
  exited(thread: Thread, code: number, error: WorkerError | undefined): void;
}

export class Thread {
  /** As shared memory names it. */
  readonly id: number;
  readonly calls: Calls;
  readonly exit: Promise<void>;
  readonly #worker: Worker;
  #isWanted = true;
  #error: WorkerError | undefined;
  /** Messages wait here until the thread is ready: Deno can drop those that come before that. */
  #early: ToThread[] | undefined = [];

  /** The thread keeps the process alive until told otherwise. */
  constructor(service: ServiceCore, role: Role, owner: ThreadOwner) {
    const workerData: WorkerData = { role, parent: SELF, liveness: livenessTable() };
    // Copying the environment, which is the default, would ask for --allow-env.
    const create = () => new Worker(bootUrl(), { workerData, env: SHARE_ENV });
    const worker = this.#worker = outside(create, realClock);
    this.id = worker.threadId + 1;
    this.calls = new Calls(service, (message) => this.post(message), () => this.#updateRef());
    const { promise, resolve } = Promise.withResolvers<void>();
    this.exit = promise;

    const receive = inOrder((message: ToParent | { type: "exit"; code: number }) => {
      if (message.type === "exit") {
        markDead(this.id);
        this.calls.close();
        owner.exited(this, message.code, this.#error);
        resolve();
      } else if (message.type === "stray") service.report(unpack(message.parcel)[0]);
      else if (message.type === "stop") service.stop(message.timeout);
      else if (message.type === "unloadable") this.#abort(loadError(message.reason));
      else if (!this.calls.received(message)) {
        if (message.type === "ready") this.#sendEarly();
        owner.received(this, message);
      }
    });
    worker.on("message", receive);
    worker.on("exit", (code) => receive({ type: "exit", code }));
    worker.on("error", (cause) => this.#error ??= workerError("The thread failed", cause));
    worker.on("messageerror", (cause) => this.#abort(workerError("Cannot read a message", cause)));
  }

  /** Whether it has loaded Weft. */
  get isReady(): boolean {
    return this.#early === undefined;
  }

  post(message: ToThread): void {
    if (this.#early !== undefined) return void this.#early.push(message);
    const moved = "parcel" in message ? message.parcel?.moved : undefined;
    this.#worker.postMessage(message, moved?.length ? moved : undefined);
  }

  /** Says whether the process has to wait for this thread. */
  keepAlive(isWanted: boolean): void {
    this.#isWanted = isWanted;
    this.#updateRef();
  }

  /**
   * Has the thread cancel its fibers and exit, within `timeout` if its event loop turns. It is not
   * terminated: that stops no running code, and only a real exit lets its locks go safely.
   */
  end(timeout: number): void {
    this.keepAlive(timeout === Infinity);
    this.post({ type: "end", timeout });
  }

  /** Resolves when the thread has exited, or when `timeout` is over. */
  exitWithin(timeout: number): Promise<void> {
    const clock = currentClock();
    return within(clock, clock.after(timeout), this.exit);
  }

  #sendEarly(): void {
    const messages = this.#early!;
    this.#early = undefined;
    for (const message of messages) this.post(message);
  }

  #updateRef(): void {
    if (this.#isWanted || this.calls.keepsRunning) this.#worker.ref();
    else this.#worker.unref();
  }

  #abort(error: WorkerError): void {
    this.#error = error;
    this.#worker.terminate();
  }
}

function loadError(reason: string): WorkerError {
  const flag = /--allow-[a-z]+/.exec(reason)?.[0];
  const remedy = flag === undefined ? "" : `; run Deno with ${flag}`;
  return new WorkerError(
    `Cannot start a thread: it has to load Weft's own files${remedy}. ${reason}`,
  );
}
