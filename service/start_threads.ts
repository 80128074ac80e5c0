import { checkInteger, mismatch } from "../_internal/check.ts";
import { earlyRejection, stoppedError, type WaitOptions } from "./_core/mod.ts";
import { moduleUrl } from "./_launcher.ts";
import { SOURCES } from "./_thread_setup.ts";
import { type Service, serviceCoreOf, type StopOptions, stopTimeout } from "./service.ts";
import { ThreadSet } from "./threads/spawn.ts";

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

/**
 * Starts `count` threads, each with a Service of its own, and calls the module's default export
 * there as a fiber, with `(service, ...args)`. Resolves when every call has returned. If one fails,
 * or this call is interrupted, all are stopped before it rejects.
 *
 * The threads stop with `service`, whose `onError` gets their failures. One that crashes later is
 * restarted, after a delay that doubles each time. One that has nothing left to do, or whose own
 * service is stopped, ends.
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

  const set = new ThreadSet(core, count, href, args);
  const stop = (options?: StopOptions) => set.stop(stopTimeout("stop threads", options));
  try {
    await set.start(SOURCES, options);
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
