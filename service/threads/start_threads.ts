import { checkInteger, mismatch } from "../../_internal/check.ts";
import {
  earlyRejection,
  type Resource,
  type ServiceCore,
  stoppedError,
  suspend,
  UNINTERRUPTIBLE,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../_core/mod.ts";
import { type Service, serviceCoreOf, type StopOptions, stopTimeout } from "../service.ts";
import { type Arguments, packArguments } from "./_calls.ts";
import { workerError } from "./_error_form.ts";
import { moduleUrl } from "./_launcher.ts";
import { Supervisor } from "./_supervisor.ts";

/** Options for {@linkcode startThreads}. The times and the signal cover the start only. */
export interface ThreadsOptions extends WaitOptions {
  /** How many threads to start. Default: the number of cores. */
  count?: number;
  /** Sent to each thread as a task's arguments are, and again after a restart. */
  args?: unknown[];
}

/** The threads of one {@linkcode startThreads}. */
export interface Threads {
  /** How many threads were started; 0 once `stop()` or the service has stopped them. */
  readonly size: number;
  /** Stops each thread's service, and waits for the threads to end. It is never interrupted. */
  stop(options?: StopOptions): Promise<void>;
}

const START: WaitKind<void> = { name: "startThreads", isExternal: true };
const STOP: WaitKind<void> = { name: "stop", isExternal: true };

class ThreadSet implements Resource {
  readonly keepsRunning = true;
  readonly #running = new Set<Supervisor>();
  readonly #stoppers = new WaitQueue({ owner: "Threads" });
  #stopping: Promise<void> | undefined;
  #onFailure: ((error: unknown) => void) | undefined;

  constructor(private readonly service: ServiceCore, public size: number) {}

  start(url: string, args: Arguments, options: WaitOptions): Promise<void> {
    const wait = suspend(START, options);
    if (!wait.isOpen) return wait.promise;
    let starting = this.size;
    const failed = this.#onFailure = (error) => wait.fail(error);
    this.service.addResource(this);
    for (let n = 0; n < this.size; n++) {
      const supervisor = new Supervisor(this.service, url, args, {
        started: () => --starting === 0 && wait.wake(),
        failed,
        ended: () => {
          this.#running.delete(supervisor);
          if (this.#running.size === 0) this.service.removeResource(this);
        },
      });
      this.#running.add(supervisor);
      supervisor.start();
    }
    return wait.promise;
  }

  async drain(timeout: number): Promise<void> {
    this.#onFailure?.(stoppedError("start threads"));
    await Promise.all([...this.#running].map((supervisor) => supervisor.drain(timeout)));
  }

  terminate(timeout: number): Promise<void> {
    const end = (supervisor: Supervisor) => supervisor.end(timeout);
    return this.#stopping ??= Promise.all([...this.#running].map(end)).then(() => {
      this.size = 0;
      this.service.removeResource(this);
      this.#stoppers.wakeAll();
    });
  }

  stop(timeout: number): Promise<void> {
    if (this.size === 0) return Promise.resolve();
    const stopped = this.#stoppers.wait(STOP, UNINTERRUPTIBLE);
    this.terminate(timeout);
    return stopped;
  }
}

/**
 * Starts `count` threads, each with a Service of its own, and calls the module's default export
 * there as a fiber, with `(service, ...args)`. Resolves when every call has returned. If one fails,
 * or this call is interrupted, all are stopped before it rejects.
 *
 * The threads stop with `service`, whose `onError` gets their failures. One that crashes later is
 * restarted, after a delay that doubles each time. One that has nothing left to do ends.
 *
 * ```ts
 * import { Service, startThreads } from "@weft/weft";
 *
 * await using service = new Service();
 * const url = "data:text/javascript,export default (service, greet) => greet('Hello')";
 * const threads = await startThreads(service, url, { count: 2, args: [console.log] });
 * await threads.stop();
 * ```
 */
export async function startThreads(
  service: Service,
  url: string | URL,
  options: ThreadsOptions = {},
): Promise<Threads> {
  const action = "start threads";
  const core = serviceCoreOf(service, action);
  const href = moduleUrl(action, url);
  const rejection = earlyRejection(options);
  if (rejection !== undefined) return rejection;
  const { count = navigator.hardwareConcurrency, args = [] } = options;
  checkInteger(action, "count", count, 1);
  if (!Array.isArray(args)) throw new TypeError(mismatch(action, "args", "an array", args));
  // Unlike a fiber, a thread that started while requests finish would not be drained.
  if (core.phase !== "open") throw stoppedError(action);
  let packed;
  try {
    packed = packArguments(args);
  } catch (cause) {
    throw workerError(`Cannot ${action}: args must be cloneable`, cause);
  }

  const set = new ThreadSet(core, count);
  const stop = (options?: StopOptions) => set.stop(stopTimeout("stop threads", options));
  try {
    await set.start(href, packed, options);
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    get size() {
      return set.size;
    },
    stop,
  };
}
