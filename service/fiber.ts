import { checkNumber } from "../_internal/check.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  currentFiber,
  earlyRejection,
  failed,
  type FiberCore,
  type FiberState,
  type WaitKind,
  type WaitOptions,
} from "./_core/mod.ts";
import { isOwnedByCaller, joinAsChild } from "./_owned_fibers.ts";
import type { Service } from "./service.ts";

function takeOutcome(fiber: FiberCore): unknown {
  fiber.collect();
  if (fiber.threw) throw fiber.outcome;
  return fiber.outcome;
}

const JOIN: WaitKind<FiberCore, unknown> = { name: "join", convert: takeOutcome };
const WAIT: WaitKind<FiberCore, void> = { name: "wait", convert: () => {} };

/** The inside of a fiber. */
export let coreOf: (fiber: Fiber<unknown>) => FiberCore;
/** The public face of a fiber. */
export let handleOf: <T = unknown>(core: FiberCore) => Fiber<T>;

/**
 * An async function that can be interrupted, joined and scheduled. `Service.execute` makes one.
 *
 * `await fiber` is `await fiber.join()`. So an async function that returns a fiber joins it; to
 * hand one out, return it inside an object.
 *
 * ```ts
 * import { Service, sleepFor } from "@weft/weft";
 *
 * await using service = new Service();
 * const sleeper = service.execute(() => sleepFor(60_000));
 * sleeper.interrupt();
 * await sleeper.wait();
 * ```
 */
export class Fiber<T> implements PromiseLike<T> {
  readonly #core: FiberCore;

  static {
    markThreadBound(this, "await it, and send its result");
    coreOf = (fiber) => fiber.#core;
    handleOf = <T>(core: FiberCore) => (core.handle ??= new Fiber(core)) as Fiber<T>;
  }

  private constructor(core: unknown) {
    this.#core = core as FiberCore;
  }

  /** Unique, and rising in order of creation. */
  get id(): number {
    return this.#core.id;
  }

  /** The name that `dump()` and errors show. */
  get name(): string {
    return this.#core.name;
  }

  /** Higher runs first under `PriorityOrder`. A change counts from the next wake-up. */
  get priority(): number {
    return this.#core.priority;
  }

  set priority(value: number) {
    checkNumber("set a fiber's priority", "priority", value);
    this.#core.priority = value;
  }

  /** Whether `detach()` is refused. */
  get pinned(): boolean {
    return this.#core.isPinned;
  }

  /** The service that runs it. Undefined while detached. */
  get service(): Service | undefined {
    return this.#core.isDetached ? undefined : this.#core.service.handle as Service;
  }

  /** Where the fiber stands now. */
  get state(): FiberState {
    return this.#core.state;
  }

  /** True from creation until its clean-up has run. */
  get isAlive(): boolean {
    return this.#core.isAlive;
  }

  /** Whether it is cancelled, or has an interruption that it has not seen yet. */
  get interruptionRequested(): boolean {
    return this.#core.interruptionRequested;
  }

  /**
   * The fiber's result, or what it threw. Joining oneself throws. An interrupted join leaves the
   * fiber running.
   */
  join(options?: WaitOptions): Promise<T> {
    const core = this.#core;
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    if (core.isAlive) return this.#waitForEnd(JOIN, options) as Promise<T>;
    core.collect();
    return core.threw ? failed(core.outcome) : completed(core.outcome as T);
  }

  /**
   * Waits for the end, however it came. A failure still goes to `onError`. An interrupted wait
   * leaves the fiber running.
   */
  wait(options?: WaitOptions): Promise<void> {
    return earlyRejection(options) ??
      (this.#core.isAlive ? this.#waitForEnd(WAIT, options) : completed(undefined));
  }

  #waitForEnd<R>(kind: WaitKind<FiberCore, R>, options: WaitOptions | undefined): Promise<R> {
    const core = this.#core;
    if (currentFiber() === core) {
      return failed(
        new Error(`Cannot join fiber "${core.name}" from itself: it would wait forever`),
      );
    }
    return core.ending.wait(kind, options);
  }

  /** Causes one FiberInterruptedError, at the current or next interruption point. */
  interrupt(): void {
    this.#core.interrupt();
  }

  /**
   * Causes a FiberInterruptedError at the current or next interruption point and at every later
   * one. A fiber that has not started never runs.
   */
  cancel(): void {
    this.#core.cancel();
  }

  /** Takes a ready, unpinned fiber from its service, for `Service.attach`. Any other throws. */
  detach(): void {
    const core = this.#core;
    const obstacle = core.isPinned ? "pinned" : core.isDetached ? "already detached" : core.state;
    if (obstacle !== "ready") {
      throw new Error(
        `Cannot detach fiber "${core.name}": it must be ready and not pinned, but is ${obstacle}`,
      );
    }
    core.service.detach(core);
  }

  /** Joins the fiber, as a promise's `then`. */
  declare then: Promise<T>["then"];
  /** Joins the fiber, as a promise's `catch`. */
  declare catch: Promise<T>["catch"];
  /** Joins the fiber, as a promise's `finally`. */
  declare finally: Promise<T>["finally"];

  // Defined here so that the three have exactly a promise's types, and are still not per fiber.
  static {
    this.prototype.then = function (onResult, onError) {
      const joined = isOwnedByCaller(this.#core) ? joinAsChild(this.#core) : this.join();
      return joined.then(onResult, onError);
    };
    this.prototype.catch = function (onError) {
      return this.join().catch(onError);
    };
    this.prototype.finally = function (onEnd) {
      return this.join().finally(onEnd);
    };
  }
}
