import { checkFunction, checkNumber, mismatch } from "../_internal/check.ts";
import {
  beginOperation,
  type Body,
  currentFiber,
  FiberCore,
  hasObservers,
  inheritLocals,
  locate,
  type Operation,
  type ServiceCore,
} from "./_core/mod.ts";
import { SOURCES } from "./_thread_setup.ts";
import { noteStarted } from "./_owned_fibers.ts";
import { type Fiber, handleOf } from "./fiber.ts";
import type { ServiceStats } from "./stats.ts";
import type { AsyncOptions } from "./task.ts";
import { type Code, Pool, type PoolSize, sourceOf, Task } from "./threads/spawn.ts";

/** The fiber that stands for a task. Its error gets the frames of the code that joins it. */
class TaskFiber extends FiberCore {
  override claim(): void {
    if (this.hasFailed && !this.isClaimed) locate(this.outcome, `task "${this.name}"`);
    super.claim();
  }
}

/** Turns calls of `async()` and of an `asyncModule()` into fibers that each wait for a task. */
export class Launcher {
  #pool: Pool | undefined;

  constructor(private readonly service: ServiceCore, private readonly size: Partial<PoolSize>) {}

  /** Takes the arguments of `async` in either of its forms. */
  async(first: AsyncOptions | Body, rest: unknown[]): Fiber<unknown> {
    const hasOptions = typeof first === "object" && first !== null && !("then" in first);
    const fn = (hasOptions ? rest.shift() : first) as Body;
    checkFunction("start a task", "fn", fn);
    if (hasOptions) checkOptions(first);
    return this.#launch(fn, fn.name, rest, hasOptions ? first : undefined);
  }

  module(url: string | URL, options: AsyncOptions | undefined): object {
    const href = moduleUrl("create an asyncModule", url);
    if (options !== undefined) checkOptions(options);
    return new Proxy({}, {
      // With a `then` or `toJSON`, awaiting or printing the module would start a task.
      get: (_, key) =>
        typeof key === "symbol" || key === "then" || key === "toJSON"
          ? undefined
          : (...args: unknown[]) => this.#launch([href, key], key, args, options),
    });
  }

  stats(): ServiceStats["tasks"] {
    return this.#pool?.stats() ?? { queued: 0, running: 0, completed: 0, workers: 0 };
  }

  #launch(
    code: Code | Body,
    defaultName: string,
    args: unknown[],
    options: AsyncOptions | undefined,
  ): Fiber<unknown> {
    const { service } = this;
    service.checkOpen("start a task");
    const pool = this.#pool ??= new Pool(service, {
      workers: this.size.workers ?? navigator.hardwareConcurrency,
      tasksPerWorker: this.size.tasksPerWorker ?? 1,
    }, SOURCES);
    const name = options?.name ?? defaultName;
    const priority = options?.priority ?? 0;
    // `pinned` keeps the fiber from being detached from the pool's service. It is not the task's
    // `pin`.
    const fiberOptions = { name, priority, pinned: true };
    const operation = hasObservers ? beginOperation("task", { name }, service) : undefined;
    let fiber;
    try {
      const sent: Code = typeof code === "function" ? [sourceOf(code), null] : code;
      const task = new Task([...sent, name, handoffOf(operation), ...args], priority);
      task.operation = operation;
      fiber = new TaskFiber(service, pool.run, [task, options && { ...options }], fiberOptions);
    } catch (error) {
      fiber = new TaskFiber(service, () => Promise.reject(error), [], fiberOptions);
    }
    // For the task's callbacks, which are children of this fiber.
    inheritLocals(currentFiber(), fiber);
    if (operation !== undefined) endWith(fiber, operation);
    fiber.start();
    return handleOf(noteStarted(fiber));
  }
}

function handoffOf(operation: Operation | undefined): [relay: string, carrier: string] | null {
  return operation?.relay === undefined ? null : [operation.relay, operation.carrier!];
}

function endWith(fiber: FiberCore, operation: Operation): void {
  fiber.ending.subscribe(() => {
    if (fiber.threw) operation.failed(fiber.outcome);
    operation.ended();
  });
}

/** The times and the signal are checked when the fiber waits, as for any waiting call. */
function checkOptions({ priority, pin }: AsyncOptions): void {
  if (priority !== undefined) checkNumber("start a task", "priority", priority);
  if (pin !== undefined && typeof pin !== "string") {
    throw new TypeError(mismatch("start a task", "pin", "a string", pin));
  }
}

/** Another thread cannot know what a relative URL was relative to. */
export function moduleUrl(action: string, url: string | URL): string {
  const href = URL.parse(url)?.href;
  if (href !== undefined) return href;
  const expected = 'absolute, such as import.meta.resolve("./work.ts")';
  throw new TypeError(mismatch(action, "url", expected, url));
}
