import { checkFunction, checkInteger, checkNumber, mismatch } from "../_internal/check.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  type Body,
  describe,
  Diagnostics,
  type FiberInfo,
  type FiberOptions,
  ServiceCore,
} from "./_core/mod.ts";
import type { AnyFunction, AsyncRest, AsyncResult } from "./_async_call.ts";
import { Launcher } from "./_launcher.ts";
import { stopOnSignals } from "./_signals.ts";
import { noteStarted } from "./_owned_fibers.ts";
import { coreOf, Fiber, handleOf } from "./fiber.ts";
import type { SchedulingAlgorithm } from "./scheduling.ts";
import type { ServiceStats } from "./stats.ts";
import type { AsyncModule, AsyncOptions, TaskArgs, TaskResult } from "./task.ts";

/** Options for {@linkcode Service}. */
export interface ServiceOptions {
  /** Decides which ready fiber runs next. Default: the order of `RoundRobin`. */
  algorithm?: SchedulingAlgorithm;
  /** Default true. With false, no fiber runs before `run()`, `step()` or `stop()`. */
  autoStart?: boolean;
  /** Size of the pool behind `async()`. Default: the number of cores. */
  workers?: number;
  /**
   * Tasks that a worker may hold at once, for tasks that mostly wait. An idle worker is used first.
   * Default 1.
   */
  tasksPerWorker?: number;
  /**
   * SIGINT and SIGTERM call `stop()`, and a second one ends the process. It keeps no finished
   * program alive, and listens until the service has stopped. Default false.
   */
  stopOnSignals?: boolean;
  /**
   * Records where fibers start and wait, for `dump()` and the inspector. Reports to `onError` each
   * cycle of locks and joins, and each turn that blocks the event loop for longer than `stallAfter`
   * (default 100 ms). It slows every wait and every promise of the thread. Default false.
   */
  diagnostics?: boolean | { stallAfter?: number };
  /** Gets each failure that nobody joined, once. Default: print it, with the fiber's name. */
  onError?: (error: unknown, fiber: Fiber<unknown> | undefined) => void;
}

/** Options for stopping a service, a server or threads. */
export interface StopOptions {
  /** Milliseconds for the whole shutdown. Default 5,000. */
  timeout?: number;
}

/** The checked timeout of `options`, which is never negative. */
export function stopTimeout(action: string, { timeout = 5_000 }: StopOptions = {}): number {
  checkNumber(action, "timeout", timeout);
  return Math.max(0, timeout);
}

/** The checked `stallAfter` of the `diagnostics` option, or undefined if that is off. */
function stallLimit(action: string, option: ServiceOptions["diagnostics"]): number | undefined {
  if (option === undefined || option === false) return undefined;
  if (option !== true && (typeof option !== "object" || option === null)) {
    const expected = "true, false or an object such as { stallAfter: 100 }";
    throw new TypeError(mismatch(action, "diagnostics", expected, option));
  }
  const { stallAfter = 100 } = option === true ? {} : option;
  checkNumber(action, "diagnostics.stallAfter", stallAfter);
  if (stallAfter > 0) return stallAfter;
  const expected = "above 0, or Infinity for no reports of stalls";
  throw new RangeError(mismatch(action, "diagnostics.stallAfter", expected, stallAfter));
}

/** The inside of a service. Throws if it is given anything else. */
export let serviceCoreOf: (service: Service, action: string) => ServiceCore;

/**
 * Runs fibers, owns the servers and threads made for it, and shuts them all down.
 *
 * ```ts
 * import { Service, sleepFor } from "@weft/weft";
 *
 * const service = new Service();
 * service.execute(async (name: string) => {
 *   await sleepFor(1);
 *   console.log(`Hello, ${name}`);
 * }, "Weft");
 * await service.run();
 * ```
 */
export class Service implements AsyncDisposable {
  readonly #core: ServiceCore;
  readonly #launcher: Launcher;

  static {
    markThreadBound(this, "call getCurrentService() in the task");
    serviceCoreOf = (service, action) => {
      if (service instanceof Service) return service.#core;
      throw new TypeError(mismatch(action, "service", "a Service", service));
    };
  }

  /** Creates a service. It holds no timer or thread until it is given work. */
  constructor(options: ServiceOptions = {}) {
    const action = "create Service";
    const { algorithm, workers, tasksPerWorker, onError } = options;
    if (algorithm !== undefined) {
      checkFunction(action, "algorithm.awakened", algorithm?.awakened);
      checkFunction(action, "algorithm.pickNext", algorithm.pickNext);
    }
    if (workers !== undefined) checkInteger(action, "workers", workers, 1);
    if (tasksPerWorker !== undefined) checkInteger(action, "tasksPerWorker", tasksPerWorker, 1);
    if (onError !== undefined) checkFunction(action, "onError", onError);
    const { stopOnSignals: listens = false } = options;
    if (typeof listens !== "boolean") {
      throw new TypeError(mismatch(action, "stopOnSignals", "true or false", listens));
    }
    const stallAfter = stallLimit(action, options.diagnostics);
    this.#core = new ServiceCore(this, {
      algorithm: algorithm && {
        awakened: (fiber) => algorithm.awakened(handleOf(fiber)),
        pickNext: () => {
          const picked = algorithm.pickNext(this);
          return picked instanceof Fiber ? coreOf(picked) : picked;
        },
      },
      autoStart: options.autoStart ?? true,
      onError: onError && ((error, fiber) => onError(error, fiber && handleOf(fiber))),
    });
    if (stallAfter !== undefined) this.#core.diagnostics = new Diagnostics(this.#core, stallAfter);
    this.#launcher = new Launcher(this.#core, { workers, tasksPerWorker });
    if (listens) stopOnSignals(this.#core, () => this.stop());
  }

  /**
   * Queues `fn(...args)` as a fiber and returns. It starts after your code next awaits, and is no
   * child of the caller. Throws after `stop()`.
   */
  execute<T, A extends unknown[]>(fn: (...args: A) => T, ...args: A): Fiber<Awaited<T>>;
  /** Starts `fn(...args)` as a fiber with a name, priority, pin or signal. */
  execute<T, A extends unknown[]>(
    options: FiberOptions,
    fn: (...args: A) => T,
    ...args: A
  ): Fiber<Awaited<T>>;
  execute(first: FiberOptions | Body, ...rest: unknown[]): Fiber<unknown> {
    const fiber = this.#core.create(first, rest);
    fiber.start();
    return handleOf(noteStarted(fiber));
  }

  /**
   * Runs `fn(...args)` on a worker thread. Only `fn`'s source is sent, so it cannot use outer
   * variables. The arguments are cloned in this call, except that `Thread*` objects are shared,
   * `transfer()`ed buffers move, and a function becomes an async callback to this thread.
   *
   * Interrupting the returned fiber releases it at once. A queued task is dropped. A running one
   * throws at its next interruption point, and what it has done so far stays done.
   *
   * ```ts
   * import { Service } from "@weft/weft";
   *
   * await using service = new Service();
   * console.log(await service.async((a: number, b: number) => a * b, 6, 7)); // 42
   * ```
   */
  async<T, A extends unknown[]>(
    fn: (...args: NoInfer<TaskArgs<A>>) => T,
    ...args: A
  ): Fiber<TaskResult<T>>;
  /** Runs `fn(...args)` on a worker thread, with a name, priority, pin, time limit or signal. */
  async<T, A extends unknown[]>(
    options: AsyncOptions,
    fn: (...args: NoInfer<TaskArgs<A>>) => T,
    ...args: A
  ): Fiber<TaskResult<T>>;
  /** The same, with arguments that take their types from `fn`, such as literals and tuples. */
  async<T, A extends unknown[]>(
    fn: (...args: A) => T,
    ...args: NoInfer<A & TaskArgs<A>>
  ): Fiber<TaskResult<T>>;
  /** The same, with options. */
  async<T, A extends unknown[]>(
    options: AsyncOptions,
    fn: (...args: A) => T,
    ...args: NoInfer<A & TaskArgs<A>>
  ): Fiber<TaskResult<T>>;
  /** Either form. A call that fits none of the above is reported against this one. */
  async<First, Given extends unknown[]>(
    fnOrOptions: First extends AnyFunction ? First : AsyncOptions,
    ...rest: AsyncRest<First, Given>
  ): Fiber<AsyncResult<First, Given>>;
  async(first: AsyncOptions | Body, ...rest: unknown[]): Fiber<unknown> {
    return this.#launcher.async(first, rest);
  }

  /**
   * The functions of the module at an absolute `url`, each of which runs as `async()` runs a task:
   * `service.asyncModule<typeof import("./work.ts")>(url).resize(image)`. A worker imports the
   * module when it first needs it.
   */
  asyncModule<M>(url: string | URL, options?: AsyncOptions): AsyncModule<M> {
    return this.#launcher.module(url, options) as AsyncModule<M>;
  }

  /**
   * Resolves once the service has stopped, or has no fiber, server or thread left. It is never
   * interrupted.
   */
  run(): Promise<void> {
    return this.#core.run();
  }

  /** Resumes one ready fiber until its next wait; false when none is ready. */
  step(): Promise<boolean> {
    return this.#core.scheduler.step().then((fiber) => fiber !== undefined);
  }

  /**
   * Begins the shutdown; `run()` tells when it is over. Servers finish the requests in flight, then
   * all fibers are cancelled and the threads end. Fibers still alive at the timeout are reported to
   * `onError` by name. A second call does nothing.
   */
  stop(options?: StopOptions): void {
    this.#core.stop(stopTimeout("stop the service", options));
  }

  /**
   * Takes over a fiber that was detached. Inside `pickNext` this does not call `awakened` again.
   */
  attach(fiber: Fiber<unknown>): void {
    if (!(fiber instanceof Fiber)) {
      throw new TypeError(mismatch("attach a fiber", "fiber", "a Fiber", fiber));
    }
    if (!coreOf(fiber).isDetached) {
      throw new Error(`Cannot attach fiber "${fiber.name}": call its detach() first`);
    }
    this.#core.attach(coreOf(fiber));
  }

  /** Makes an idle service ask its algorithm again, as when a shared ready queue has filled. */
  notify(): void {
    this.#core.scheduler.notify();
  }

  /** Monotonic milliseconds, counted from the Unix epoch; virtual inside `simulate()`. */
  now(): number {
    return this.#core.clock.now();
  }

  /** Every live fiber, and what it waits for. It costs nothing until called. */
  dump(): FiberInfo[] {
    return Array.from(this.#core.fibers, describe);
  }

  /** Counts of fibers and tasks. It is always on, and takes no longer for many than for few. */
  stats(): ServiceStats {
    const { fibers, readyFibers: ready, startedFibers: started, failedFibers: failed } = this.#core;
    return {
      fibers: { alive: fibers.size, ready, started, failed },
      tasks: this.#launcher.stats(),
    };
  }

  /** The number of live fibers, including detached ones that no other service has attached. */
  get size(): number {
    return this.#core.fibers.size;
  }

  /** Whether no fiber is alive. */
  get isEmpty(): boolean {
    return this.size === 0;
  }

  /** Whether `stop()` has been called. */
  get isStopped(): boolean {
    return this.#core.phase !== "open";
  }

  /** `stop()`, then `run()`. */
  [Symbol.asyncDispose](): Promise<void> {
    this.stop();
    return this.run();
  }
}
