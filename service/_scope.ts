import {
  adopt,
  type Body,
  currentFiber,
  disown,
  FiberCore,
  FiberInterruptedError,
  inheritLocals,
  isInterruptionOf,
  isOnly,
  suspend,
  throwLocated,
  UNINTERRUPTIBLE,
  type Wait,
  type WaitKind,
  type WaitOptions,
  type WaitTarget,
} from "./_core/mod.ts";
import { combine, FiberGroup, membersOf, supervise, type Supervisor } from "./fiber_group.ts";

const SCOPE: WaitKind<void> = { name: "scope" };
const NAME_PREFIX = "scope in ";

/** One call of `scope()`. Its body and its members are children of the fiber that made the call. */
export class Scope implements Supervisor, WaitTarget {
  readonly #caller = currentFiber();
  readonly #group: FiberGroup;
  readonly #body: FiberCore;
  readonly #failures: unknown[] = [];
  #wait: Wait<void> | undefined;
  /**
   * Set once the scope is cancelled: the ids of all its fibers from then on. For each, whether it
   * was the scope that cancelled it, and not the body before, as when it ends a race.
   */
  #cancelled: Map<number, boolean> | undefined;
  /** Whether a cancellation has kept any of the work from being done. */
  #isIncomplete = false;
  /** The interruption of a fiber that something other than the scope has cut short. */
  #interruption: unknown;

  constructor(body: Body, limit: number | undefined) {
    const caller = this.#caller;
    this.#group = new FiberGroup({ limit });
    const service = supervise(this.#group, this);
    service.checkOpenToFiber(true);
    const options = { name: nameOfBody(caller), priority: caller?.priority };
    this.#body = new FiberCore(service, body, [this.#group], options);
    adopt(caller, this.#body);
    this.#body.service.diagnostics?.ownedBy(this.#body, this);
    this.#body.start();
    this.#body.ending.subscribe((body) => {
      this.ended(body);
      if (body.threw) this.#cancel();
      this.emptied();
    });
  }

  /** Waits for all the fibers. If it is withdrawn, they are cancelled. */
  wait(options: WaitOptions | undefined): Promise<void> {
    return (this.#wait = suspend(SCOPE, options, this)).promise;
  }

  /** Waits for the clean-up after `wait` threw `reason`, and throws that if it is the outcome. */
  async unwind(reason: unknown): Promise<void> {
    if (!this.#hasEnded()) await this.wait(UNINTERRUPTIBLE);
    if (this.#isIncomplete && this.#failures.length === 0) throw reason;
    // A failure or the result takes its place, so the caller has yet to see its interruption.
    if (isInterruptionOf(this.#caller, reason)) {
      this.#caller!.keepPending(reason as FiberInterruptedError);
    }
  }

  /** Once all the fibers have ended: returns the body's result, or throws. */
  outcome(): unknown {
    if (this.#failures.length > 0) throwLocated(combine(this.#failures));
    if (this.#interruption === undefined && !this.#body.threw) return this.#body.outcome;
    // If the caller has been cancelled as well, it ends on its own interruption and has not failed.
    this.#caller?.interruptionPoint();
    throw this.#interruption ?? this.#body.outcome;
  }

  // As the target of the caller's wait

  holder(): FiberCore | undefined {
    if (this.#body.isAlive) return this.#body;
    for (const member of membersOf(this.#group)) return member;
  }

  holders(): FiberCore[] {
    return [this.#body, ...membersOf(this.#group)];
  }

  /** Whether a timeout or a signal will cancel the scope. */
  get isLimited(): boolean {
    return this.#wait?.isOpen === true && this.#wait.isLimited;
  }

  withdrawn(): void {
    this.#cancel();
  }

  // As the supervisor of its group

  admit(): void {
    if (!this.#hasEnded()) return;
    throw new Error("Cannot add a fiber to a scope that has ended: open a new scope");
  }

  joined(fiber: FiberCore): void {
    if (this.#cancelled !== undefined) this.#cancelFiber(fiber);
    // To the user it is the body or another member that starts this one, so their values come
    // first.
    inheritLocals(currentFiber(), fiber);
    inheritLocals(this.#body, fiber);
    adopt(this.#caller, fiber);
    fiber.service.diagnostics?.ownedBy(fiber, this);
  }

  removed(fiber: FiberCore): void {
    if (fiber.parent === this.#caller) disown(fiber);
    fiber.service.diagnostics?.ownedBy(fiber, undefined);
  }

  ended(fiber: FiberCore): void {
    if (fiber.hasFailed) fiber.claim();
    if (fiber.hasFailed && !this.#isOwnDoing(fiber.outcome)) {
      this.#failures.push(fiber.outcome);
      this.#cancel();
    } else if (fiber.wasStopped) {
      // The service of this fiber has stopped, and the caller is outside it.
      this.#isIncomplete = true;
      this.#interruption ??= new FiberInterruptedError(
        fiber.id,
        `Fiber "${fiber.name}" was cancelled`,
      );
      this.#cancel();
    } else if (this.#cancelled?.get(fiber.id)) {
      // One that caught its cancellation and returned has not done all its work either.
      this.#isIncomplete ||= fiber.threw || fiber.hasSeenCancellation;
    }
  }

  emptied(): void {
    if (this.#hasEnded()) this.#wait!.wake();
  }

  #hasEnded(): boolean {
    return !this.#body.isAlive && this.#group.size === 0;
  }

  /** The interruption of a fiber of a cancelled scope is no failure, also in one that joined it. */
  #isOwnDoing(outcome: unknown): boolean {
    return isOnly(
      (error) => error instanceof FiberInterruptedError && !!this.#cancelled?.has(error.fiberId),
      outcome,
    );
  }

  #cancel(): void {
    if (this.#cancelled !== undefined) return;
    this.#cancelled = new Map();
    this.#cancelFiber(this.#body);
    // A member whose end is the cause has yet to leave the group.
    for (const fiber of [...membersOf(this.#group)]) if (fiber.isAlive) this.#cancelFiber(fiber);
  }

  #cancelFiber(fiber: FiberCore): void {
    this.#cancelled!.set(fiber.id, fiber === this.#body || !fiber.isCancelled);
    fiber.cancel();
  }
}

/** Nested scopes share the name of the outermost, so that a name does not grow with the depth. */
function nameOfBody(caller: FiberCore | undefined): string {
  if (caller === undefined) return "scope";
  return caller.name.startsWith(NAME_PREFIX) ? caller.name : NAME_PREFIX + caller.name;
}
