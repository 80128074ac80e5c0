import { completed, failed } from "./_at_once.ts";
import { type Clock, currentClock } from "./_clock.ts";
import { checkFunction, checkNumber, checkSignal } from "./_check.ts";
import { currentFiber, outside } from "./_context.ts";
import { type Body, FiberCore } from "./_fiber_core.ts";
import { FiberList } from "./_fiber_list.ts";
import { Scheduler } from "./_scheduler.ts";
import { shutDown } from "./_shutdown.ts";
import { Uncollected } from "./_uncollected.ts";
import type { WaitKind } from "./_wait.ts";
import { WaitQueue } from "./_wait_queue.ts";
import { ServiceStoppedError } from "./errors.ts";
import { type Fiber, type FiberOptions, handleOf } from "./fiber.ts";
import type { Service, ServiceOptions } from "./service.ts";
import { UNINTERRUPTIBLE } from "./wait_options.ts";

/** A server or a set of threads that stops with its service. */
export interface Resource {
  /** Whether `run()` waits for it to be removed. */
  readonly keepsRunning: boolean;
  /** Called before the fibers are cancelled: finish what is in flight within `timeout`. */
  drain?(timeout: number): Promise<void>;
  /** Called after the fibers have ended: be gone within `timeout`, which may be 0. */
  terminate?(timeout: number): Promise<void> | void;
  /** Called last, also if the timeout cut `terminate` short: report what has not ended. */
  reportUnfinished?(): void;
}

/** `stop()` goes through these in order. */
export type Phase = "open" | "draining" | "cancelling" | "stopped";

const RUN: WaitKind<void> = { name: "run" };

/** A service's fibers, resources and failures. `Service` is its public face. */
export class ServiceCore {
  readonly clock: Clock = currentClock();
  readonly scheduler: Scheduler;
  readonly fibers: FiberList = new FiberList();
  readonly resources: Set<Resource> = new Set();
  readonly uncollected: Uncollected = new Uncollected();
  readonly #detached = new Set<FiberCore>();
  readonly #onError: NonNullable<ServiceOptions["onError"]>;
  readonly #runners = new WaitQueue({ owner: "Service" });
  /** Failed fibers that may yet be joined before they are reported. */
  #reportsDue = 0;
  phase: Phase = "open";
  /** Whether fibers outlived the timeout of `stop()`. They no longer keep the process alive. */
  isAbandoned = false;
  /** Called when the last fiber has ended. */
  onEmpty: (() => void) | undefined;

  constructor(readonly handle: Service, options: ServiceOptions) {
    this.#onError = options.onError ?? printFailure;
    this.scheduler = new Scheduler(this, options.algorithm, options.autoStart ?? true);
    this.clock.serviceCreated(this);
  }

  get isRunPending(): boolean {
    return this.#runners.size > 0;
  }

  /** Throws after `stop()`, except to the service's own fibers while requests in flight finish. */
  checkOpen(action: string): void {
    if (this.phase === "open") return;
    if (this.phase === "draining" && currentFiber()?.service === this) return;
    throw stoppedError(action);
  }

  /**
   * A new fiber, not yet started, from the arguments of an `execute` in either of its forms. One
   * that `isScoped` ends before its opener does, so clean-up may start it while the service stops.
   */
  create(first: FiberOptions | Body, rest: unknown[], isScoped = false): FiberCore {
    const action = "execute a fiber";
    if (!isScoped || this.phase !== "cancelling") this.checkOpen(action);
    if (typeof first === "function") return new FiberCore(this, first, rest);
    if (typeof first !== "object" || first === null || "then" in first) {
      checkFunction(action, "fn", first);
    }
    const [body, ...args] = rest;
    checkFunction(action, "fn", body);
    if (first.priority !== undefined) checkNumber(action, "priority", first.priority);
    checkSignal(action, first.signal);
    return new FiberCore(this, body as Body, args, first);
  }

  addResource(resource: Resource): void {
    this.resources.add(resource);
  }

  removeResource(resource: Resource): void {
    this.resources.delete(resource);
    this.#checkIdle();
  }

  fiberEnded(fiber: FiberCore): void {
    if (fiber.hasFailed && !fiber.isClaimed) {
      this.#reportsDue++;
      const handle = handleOf(fiber);
      this.clock.defer(() => {
        if (!fiber.isClaimed) this.#tell(fiber.outcome, handle);
        this.#reportsDue--;
        this.#checkIdle();
      });
    }
    this.#remove(fiber);
  }

  #remove(fiber: FiberCore): void {
    this.scheduler.release(fiber);
    this.fibers.delete(fiber);
    if (this.fibers.size > 0) return;
    this.onEmpty?.();
    this.#checkIdle();
  }

  /** Gives an error that has nobody else to go to to `onError`. */
  report(error: unknown, fiber?: FiberCore): void {
    this.#tell(error, fiber && handleOf(fiber));
  }

  #tell(error: unknown, fiber: Fiber<unknown> | undefined): void {
    outside(() => {
      try {
        this.#onError(error, fiber);
      } catch (handlerError) {
        printFailure(error, fiber);
        console.error("The service's onError handler threw:", handlerError);
      }
    }, this.clock);
  }

  detach(fiber: FiberCore): void {
    fiber.isDetached = true;
    this.#detached.add(fiber);
    this.scheduler.detached(fiber);
  }

  attach(fiber: FiberCore): void {
    const last = fiber.service;
    const { isPicking } = this.scheduler;
    if (last !== this && !isPicking) this.checkOpen("attach a fiber");
    last.#detached.delete(fiber);
    fiber.isDetached = false;
    if (last !== this) {
      last.#remove(fiber);
      fiber.service = this;
      this.fibers.add(fiber);
      if (this.phase === "cancelling" || this.phase === "stopped") fiber.cancel();
    }
    if (!isPicking) this.scheduler.awakened(fiber);
  }

  /** While stopping: takes back a detached fiber that nobody attached, so that it can end. */
  reclaimDetached(): FiberCore | undefined {
    if (this.phase !== "cancelling") return undefined;
    for (const fiber of this.#detached) {
      this.#detached.delete(fiber);
      if (!fiber.isDetached) continue;
      fiber.isDetached = false;
      this.scheduler.notify();
      return fiber;
    }
  }

  run(): Promise<void> {
    if (currentFiber()?.service === this) {
      return failed(
        new Error(
          "Cannot run the service from one of its own fibers, which it would wait for: " +
            "call run() outside them",
        ),
      );
    }
    if (this.phase === "open") this.scheduler.start();
    if (!this.#isIdle()) return this.#runners.wait(RUN, UNINTERRUPTIBLE);
    this.uncollected.report();
    return completed(undefined);
  }

  stop(timeout: number): void {
    if (this.phase !== "open") return;
    this.phase = "draining";
    this.scheduler.start();
    outside(async () => {
      await shutDown(this, timeout);
      this.phase = "stopped";
      this.uncollected.report();
      this.#checkIdle();
    }, this.clock);
  }

  #isIdle(): boolean {
    if (this.#reportsDue > 0) return false;
    if (this.phase !== "open") return this.phase === "stopped";
    if (this.fibers.size > 0) return false;
    for (const resource of this.resources) if (resource.keepsRunning) return false;
    return true;
  }

  #checkIdle(): void {
    if (!this.isRunPending || !this.#isIdle()) return;
    this.uncollected.report();
    this.#runners.wakeAll();
  }
}

export function stoppedError(action: string): ServiceStoppedError {
  return new ServiceStoppedError(`Cannot ${action}: the service was stopped; create a new one`);
}

function printFailure(error: unknown, fiber: Fiber<unknown> | undefined): void {
  console.error(fiber === undefined ? "Service error:" : `Fiber "${fiber.name}" failed:`, error);
}
