import { checkLimit, mismatch } from "../_internal/check.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  type Body,
  completed,
  currentFiber,
  earlyRejection,
  type Entry,
  failed,
  type FiberCore,
  type FiberOptions,
  MAX_UNCOLLECTED,
  type ServiceCore,
  type WaitOptions,
  WaitQueue,
} from "./_core/mod.ts";
import { coreOf, Fiber, handleOf } from "./fiber.ts";
import { Service, serviceCoreOf } from "./service.ts";

/** Options for {@linkcode FiberGroup}. */
export interface FiberGroupOptions {
  /** At most this many of the fibers from `execute` run at a time. Default: no limit. */
  limit?: number;
}

/** How `scope()` takes part in its group. */
export interface Supervisor {
  /** Called before a fiber is made or added. It may throw. */
  admit(): void;
  joined(fiber: FiberCore): void;
  /** Takes the outcome, and any failure, in the group's place. */
  ended(fiber: FiberCore): void;
  /** The fiber goes on by itself. */
  removed(fiber: FiberCore): void;
  emptied(): void;
}

interface Member {
  readonly onEnd: Entry<FiberCore>;
  /** Its place among those that wait for a slot. */
  queued: Entry<void> | undefined;
  hasSlot: boolean;
  /** Whether it came while interruption was disabled, as part of work that has to be finished. */
  readonly isEssential: boolean;
}

/** Stands in until a group has its first member, and stays empty. */
const NO_MEMBERS = new Map<FiberCore, Member>();

/** Puts a new group under a supervisor, and returns the service that its fibers run on. */
export let supervise: (group: FiberGroup, supervisor: Supervisor) => ServiceCore;
/** A group's members, in the order in which they came. */
export let membersOf: (group: FiberGroup) => Iterable<FiberCore>;

/** The one error, or an AggregateError of several. The same error counts once. */
export function combine(errors: unknown[]): unknown {
  const distinct = [...new Set(errors)];
  if (distinct.length === 1) return distinct[0];
  return new AggregateError(distinct, `${distinct.length} fibers failed; see \`errors\``);
}

/**
 * Fibers that are joined, interrupted or cancelled together. A member's failure is kept for
 * `joinAll()` and does not stop the others; `scope()` is the group in which it does.
 *
 * ```ts
 * import { FiberGroup, sleepFor } from "@weft/weft";
 *
 * const group = new FiberGroup({ limit: 2 });
 * for (const ms of [3, 1, 2]) group.execute(sleepFor, ms);
 * await group.joinAll();
 * ```
 */
export class FiberGroup implements Iterable<Fiber<unknown>> {
  // Each scope has a group, and most use little of it, so these three are made when first needed.
  #members = NO_MEMBERS;
  #joiners: WaitQueue | undefined;
  #waitingForSlot: WaitQueue | undefined;
  #home = currentFiber()?.service;
  #freeSlots: number;
  #failures: FiberCore[] = [];
  /** Those of the failures that `onError` gets if no `joinAll()` does. */
  #unjoined: FiberCore[] = [];
  /** An essential member that `stop()` cut short. */
  #stopped: FiberCore | undefined;
  #supervisor: Supervisor | undefined;

  static {
    markThreadBound(this, "pass a callback that uses it");
    supervise = (group, supervisor) => {
      group.#supervisor = supervisor;
      return group.#service();
    };
    membersOf = (group) => group.#members.keys();
  }

  /** Creates an empty group. */
  constructor({ limit = Infinity }: FiberGroupOptions = {}) {
    checkLimit("create FiberGroup", "limit", limit, 1);
    this.#freeSlots = limit;
  }

  /**
   * Starts `fn(...args)` as a member, on the running fiber's service. Outside a fiber that is the
   * service under which the group was made, or else one of the group's own.
   */
  execute<T, A extends unknown[]>(fn: (...args: A) => T, ...args: A): Fiber<Awaited<T>>;
  /** Starts `fn(...args)` as a member with a name, priority, pin or signal. */
  execute<T, A extends unknown[]>(
    options: FiberOptions,
    fn: (...args: A) => T,
    ...args: A
  ): Fiber<Awaited<T>>;
  execute(first: FiberOptions | Body, ...rest: unknown[]): Fiber<unknown> {
    this.#supervisor?.admit();
    const fiber = this.#service().create(first, rest, this.#supervisor !== undefined);
    const member = this.#enrol(fiber);
    if (fiber.isCancelled) fiber.start();
    else if (this.#freeSlots > 0) this.#giveSlot(fiber, member);
    else this.#holdBack(fiber, member);
    return handleOf(fiber);
  }

  /** Makes a fiber a member, outside the limit. If it has failed already, the failure counts. */
  add(fiber: Fiber<unknown>): void {
    if (!(fiber instanceof Fiber)) {
      throw new TypeError(mismatch("add to FiberGroup", "fiber", "a Fiber", fiber));
    }
    this.#supervisor?.admit();
    const core = coreOf(fiber);
    if (!core.isAlive) this.#noteOutcome(core);
    else if (!this.#members.has(core)) this.#enrol(core);
  }

  /** Lets a member go on by itself, free of the limit. False if it was no member. */
  remove(fiber: Fiber<unknown>): boolean {
    if (!this.has(fiber)) return false;
    this.#supervisor?.removed(coreOf(fiber));
    this.#dismiss(coreOf(fiber));
    return true;
  }

  /** Whether the fiber is a live member. */
  has(fiber: Fiber<unknown>): boolean {
    return fiber instanceof Fiber && this.#members.has(coreOf(fiber));
  }

  /** The number of live members. */
  get size(): number {
    return this.#members.size;
  }

  /**
   * Waits for all, then throws the one failure, or an AggregateError of several. If it is
   * interrupted, the members go on and their failures are kept for the next call.
   *
   * If `stop()` has cut short a member that was started with interruption disabled, it throws that
   * member's FiberInterruptedError, so that the work is not taken for done.
   */
  joinAll(options?: WaitOptions): Promise<void> {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    if (this.#members.has(currentFiber()!)) {
      return failed(new Error("Cannot join a FiberGroup from a member: it would wait for itself"));
    }
    if (this.size > 0) return this.#waitForAll(options);
    try {
      return completed(this.#throwFailures());
    } catch (error) {
      return failed(error);
    } finally {
      this.#forgetFailures();
    }
  }

  /** Interrupts every member. */
  interruptAll(): void {
    for (const fiber of this.#members.keys()) fiber.interrupt();
  }

  /** Cancels every member. Those that have not started never run. */
  cancelAll(): void {
    for (const fiber of this.#members.keys()) fiber.cancel();
  }

  /** The live members, in the order in which they came. */
  *[Symbol.iterator](): Iterator<Fiber<unknown>> {
    for (const fiber of this.#members.keys()) yield handleOf(fiber);
  }

  #service(): ServiceCore {
    return currentFiber()?.service ?? (this.#home ??= serviceCoreOf(new Service(), "execute"));
  }

  #waitForAll(options: WaitOptions | undefined): Promise<void> {
    this.#joiners ??= new WaitQueue({
      owner: "FiberGroup",
      holder: () => this.#members.keys().next().value,
      holders: () => this.#members.keys(),
      withdrawn: () => this.#keepForReport(),
    });
    return this.#joiners.wait({ name: "joinAll", convert: () => this.#throwFailures() }, options);
  }

  #giveSlot(fiber: FiberCore, member: Member): void {
    member.hasSlot = true;
    this.#freeSlots--;
    fiber.start();
  }

  #holdBack(fiber: FiberCore, member: Member): void {
    this.#waitingForSlot ??= new WaitQueue({
      holders: () => this.#members.keys().filter((fiber) => this.#members.get(fiber)!.hasSlot),
      isAnyHolderEnough: true,
    });
    member.queued = this.#waitingForSlot.subscribe(() => this.#giveSlot(fiber, member));
    fiber.service.diagnostics?.heldBack(fiber, this.#waitingForSlot.target);
  }

  #enrol(fiber: FiberCore): Member {
    const isEssential = currentFiber()?.interruptionEnabled === false;
    const onEnd = fiber.ending.subscribe(() => {
      this.#noteOutcome(fiber);
      this.#dismiss(fiber);
    });
    const member = { onEnd, queued: undefined, hasSlot: false, isEssential };
    if (this.#members === NO_MEMBERS) this.#members = new Map();
    this.#members.set(fiber, member);
    this.#supervisor?.joined(fiber);
    // One that was added may be waiting for somebody who joins the group.
    fiber.service.diagnostics?.changed(fiber);
    return member;
  }

  #dismiss(fiber: FiberCore): void {
    const member = this.#members.get(fiber)!;
    this.#members.delete(fiber);
    member.onEnd.leave();
    if (member.queued !== undefined) {
      member.queued.leave();
      fiber.start();
    }
    if (member.hasSlot) {
      this.#freeSlots++;
      this.#waitingForSlot?.wakeOne();
    }
    if (this.size > 0) return;
    this.#supervisor?.emptied();
    if (!this.#joiners?.size) return;
    this.#joiners.wakeAll();
    this.#forgetFailures();
  }

  #noteOutcome(fiber: FiberCore): void {
    if (this.#supervisor !== undefined) return this.#supervisor.ended(fiber);
    if (!fiber.hasFailed) {
      if (fiber.wasStopped && fiber.threw && this.#members.get(fiber)?.isEssential) {
        this.#stopped ??= fiber;
      }
      return;
    }
    // The failures that are kept make `joinAll()` throw, so further ones can go to `onError`.
    if (this.#failures.length >= MAX_UNCOLLECTED && !this.#joiners?.size) return;
    this.#failures.push(fiber);
    if (!fiber.isClaimed) this.#unjoined.push(fiber);
    fiber.claim();
    this.#keepForReport();
  }

  /** Unless a `joinAll()` is about to take them, hands the failures to their service. */
  #keepForReport(): void {
    if (this.#joiners?.size) return;
    for (const fiber of this.#unjoined.splice(0)) fiber.service.uncollected.add(fiber);
  }

  #throwFailures(): void {
    if (this.#failures.length > 0) throw combine(this.#failures.map((fiber) => fiber.outcome));
    if (this.#stopped !== undefined) throw this.#stopped.outcome;
  }

  #forgetFailures(): void {
    for (const fiber of this.#failures) fiber.service.uncollected.delete(fiber);
    this.#failures = [];
    this.#unjoined = [];
    this.#stopped = undefined;
  }
}
