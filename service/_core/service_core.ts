import { checkFunction, checkNumber, checkSignal } from "../../_internal/check.ts";
import { completed, failed } from "./at_once.ts";
import type { Clock } from "./clock.ts";
import { currentFiber, outside } from "./context.ts";
import type { Diagnostics } from "./diagnostics/diagnostics.ts";
import { DiagnosticError, ServiceStoppedError } from "./errors.ts";
import { type Body, FiberCore } from "./fiber_core.ts";
import { FiberList } from "./fiber_list.ts";
import type { FiberOptions } from "./fiber_types.ts";
import { currentClock } from "./real_clock.ts";
import { type ReadyQueue, Scheduler } from "./scheduler.ts";
import { shutDown } from "./shutdown.ts";
import { isRoot } from "./tree.ts";
import { Uncollected } from "./uncollected.ts";
import { UNINTERRUPTIBLE } from "./wait_options.ts";
import { WaitQueue } from "./wait_queue.ts";
import type { WaitKind } from "./wait_types.ts";

/** A server or a set of threads that stops with its service. */
export interface Resource {
  /** Whether `run()` waits for it to be removed. */
  readonly keepsRunning: boolean;
  /** Called before the fibers are cancelled: finish what is in flight within `timeout`. */
  drain?(timeout: number): Promise<void>;
  /** Called after the fibers have ended: be gone within `timeout`, which may be 0. */
  terminate?(timeout: number): Promise<void> | void;
  /** Called after `terminate`, also if the timeout cut that short: report what has not ended. */
  reportUnfinished?(): void;
  /** Called when the stop is over, for what has to last as long as it does. */
  afterStop?(): void;
}

/** `stop()` goes through these in order. */
export type Phase = "open" | "draining" | "cancelling" | "stopped";

/** What a service is made with. */
export interface ServiceSettings {
  /** Takes the place of the first-in, first-out ready queue. */
  readonly algorithm: ReadyQueue | undefined;
  readonly autoStart: boolean;
  readonly onError: ((error: unknown, fiber: FiberCore | undefined) => void) | undefined;
}

const RUN: WaitKind<void> = { name: "run" };

/** A service's fibers, resources and failures. `Service` is its public face. */
export class ServiceCore {
  readonly clock: Clock = currentClock();
  readonly scheduler: Scheduler;
  readonly fibers: FiberList = new FiberList();
  readonly resources: Set<Resource> = new Set();
  readonly uncollected: Uncollected = new Uncollected();
  readonly #detached = new Set<FiberCore>();
  readonly #onError: NonNullable<ServiceSettings["onError"]>;
  readonly #runners = new WaitQueue({ owner: "Service" });
  /** Reports that `run()` waits for, such as of a failed fiber that may yet be joined. */
  #reportsDue = 0;
  /** Set, before the first fiber is made, if the option is on. */
  diagnostics: Diagnostics | undefined;
  // The counts of `stats()`.
  readyFibers = 0;
  startedFibers = 0;
  failedFibers = 0;
  phase: Phase = "open";
  /** Whether fibers outlived the timeout of `stop()`. They no longer keep the process alive. */
  isAbandoned = false;
  /** Called when the last fiber has ended. */
  onEmpty: (() => void) | undefined;

  /** `handle` is the service's public face, which the core only keeps. */
  constructor(readonly handle: object, { algorithm, autoStart, onError }: ServiceSettings) {
    this.#onError = onError ?? printFailure;
    this.scheduler = new Scheduler(this, algorithm, autoStart);
    this.clock.serviceCreated(this);
  }

  get isRunPending(): boolean {
    return this.#runners.size > 0;
  }

  /** Whether `stop()` has come as far as cancelling the fibers. */
  get hasCancelledFibers(): boolean {
    return this.phase === "cancelling" || this.phase === "stopped";
  }

  /** Throws after `stop()`, except to the service's own fibers while requests in flight finish. */
  checkOpen(action: string): void {
    if (this.phase === "open") return;
    if (this.phase === "draining" && currentFiber()?.service === this) return;
    throw stoppedError(action);
  }

  /**
   * Throws if no fiber may be made now. One that `isScoped` ends before its opener does, so
   * clean-up may start it while the service stops.
   */
  checkOpenToFiber(isScoped: boolean): void {
    if (!isScoped || this.phase !== "cancelling") this.checkOpen("execute a fiber");
  }

  /** A new fiber, not yet started, from the arguments of an `execute` in either of its forms. */
  create(first: FiberOptions | Body, rest: unknown[], isScoped = false): FiberCore {
    const action = "execute a fiber";
    this.checkOpenToFiber(isScoped);
    if (typeof first === "function") return new FiberCore(this, first, rest);
    if (typeof first !== "object" || first === null || "then" in first) {
      checkFunction(action, "fn", first);
    }
    const body = rest[0];
    checkFunction(action, "fn", body);
    if (first.priority !== undefined) checkNumber(action, "priority", first.priority);
    checkSignal(action, first.signal);
    return new FiberCore(this, body as Body, rest.slice(1), first);
  }

  addResource(resource: Resource): void {
    this.resources.add(resource);
  }

  removeResource(resource: Resource): void {
    this.resources.delete(resource);
    this.#checkIdle();
  }

  fiberEnded(fiber: FiberCore): void {
    const { hasFailed } = fiber;
    if (hasFailed) this.failedFibers++;
    if (hasFailed && !fiber.isClaimed) {
      this.reportSoon(() => {
        if (!fiber.isClaimed) this.report(fiber.outcome, fiber);
      });
    }
    this.diagnostics?.fiberEnded(fiber);
    this.#remove(fiber);
  }

  /** Calls `report` once the ready fibers have run, and before `run()` resolves. */
  reportSoon(report: () => void): void {
    this.#reportsDue++;
    this.clock.defer(() => {
      report();
      this.#reportsDue--;
      this.#checkIdle();
    });
  }

  #remove(fiber: FiberCore): void {
    this.scheduler.release(fiber);
    this.fibers.delete(fiber);
    if (this.fibers.size > 0) return;
    this.diagnostics?.emptied();
    this.onEmpty?.();
    this.#checkIdle();
  }

  /** Passes an error that no caller will receive to `onError`. */
  report(error: unknown, fiber?: FiberCore): void {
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
      // Only a ready fiber can be detached.
      last.readyFibers--;
      this.readyFibers++;
      fiber.service = this;
      this.fibers.add(fiber);
      if (this.hasCancelledFibers && isRoot(fiber)) fiber.stop();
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
      this.diagnostics?.close();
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

function printFailure(error: unknown, fiber: FiberCore | undefined): void {
  // Such a report names its fibers, and they have not failed.
  if (error instanceof DiagnosticError) return console.error(error.stack);
  console.error(fiber === undefined ? "Service error:" : `Fiber "${fiber.name}" failed:`, error);
}
