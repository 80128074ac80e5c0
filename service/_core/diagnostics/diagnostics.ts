// The `diagnostics` option. The core tells a service's `Diagnostics` what its fibers do, and while
// the option is off pays only for seeing that there is none. It records where each fiber starts and
// waits, times their turns (`turns.ts`), and watches for cycles of waits (`deadlocks.ts`).
import type { Frame } from "../../../_internal/runtime/async_variable.ts";
import { context } from "../context.ts";
import type { FiberCore } from "../fiber_core.ts";
import type { ServiceCore } from "../service_core.ts";
import type { AnyWait } from "../wait.ts";
import type { WaitTarget } from "../wait_types.ts";
import { CallSite } from "./call_site.ts";
import { DeadlockWatch } from "./deadlocks.ts";
import { type FiberOwner, FiberTrace } from "./fiber_trace.ts";
import { deadlockError, describeDeadlock, type Finding, stallError } from "./findings.ts";
import * as awaits from "./foreign_awaits.ts";
import { checkpoint, countService, switchTo, switchWithoutHooks } from "./turns.ts";
import type { CycleMember } from "./wait_graph.ts";

/** The findings that are kept of each kind, and the deadlocks that one search reports. */
const MAX_FINDINGS = 20;

/** One service's records and reports. */
export class Diagnostics {
  /** The latest of each kind, oldest first. */
  readonly findings: Finding[] = [];
  readonly #service: ServiceCore;
  readonly #stallAfter: number;
  readonly #deadlocks: DeadlockWatch;
  /** The turns that are over the limit and have yet to be reported, by fiber. */
  readonly #stalls = new Map<FiberTrace, { round: number; duration: number }>();
  #isClosed = false;

  constructor(service: ServiceCore, stallAfter: number) {
    this.#stallAfter = stallAfter;
    this.#service = service;
    this.#deadlocks = new DeadlockWatch(service.clock, (cycles) => this.#reportDeadlocks(cycles));
    countService(1);
  }

  /** Where the caller is, for something that starts fibers later, such as a route. */
  here(): CallSite {
    return new CallSite();
  }

  /** A fiber that came from another service has no trace yet. */
  traceOf(fiber: FiberCore): FiberTrace {
    return fiber.extras.trace ??= new FiberTrace(fiber, undefined);
  }

  // What the core tells

  fiberMade(fiber: FiberCore, options: object | undefined): void {
    const given = (options as { origin?: unknown } | undefined)?.origin;
    const origin = given instanceof CallSite ? given : new CallSite();
    fiber.extras.trace = new FiberTrace(fiber, origin);
  }

  /** Runs the fiber up to its first `await`, as a turn of its own. */
  launch(fiber: FiberCore, frame: Frame, runBody: () => void): void {
    const outer = switchTo(this.traceOf(fiber));
    context.enter(frame, runBody);
    switchTo(outer);
    if (outer === undefined) awaits.callbackEnded();
  }

  fiberResumed(fiber: FiberCore): void {
    switchWithoutHooks(this.traceOf(fiber));
    this.changed(fiber);
  }

  waitOpened(fiber: FiberCore, wait: AnyWait): void {
    checkpoint();
    const trace = this.traceOf(fiber);
    const site = trace.lastWait = new CallSite();
    wait.trace = { site, since: fiber.clock.now() };
    awaits.waitOpened(trace, wait.promise);
    switchWithoutHooks(undefined);
    if (wait.target?.holder !== undefined) this.changed(fiber);
  }

  fiberEnded(fiber: FiberCore): void {
    checkpoint();
    switchWithoutHooks(undefined);
    this.#deadlocks.forget(fiber);
  }

  emptied(): void {
    this.#deadlocks.clear();
  }

  close(): void {
    this.#isClosed = true;
    this.#deadlocks.clear();
    countService(-1);
  }

  // What primitives tell

  /** Notes that the fiber may have become part of a cycle. */
  changed(fiber: FiberCore): void {
    if (fiber.hasOpenWait && !this.#isClosed) this.#deadlocks.changed(fiber);
  }

  ownedBy(fiber: FiberCore, owner: FiberOwner | undefined): void {
    this.traceOf(fiber).owner = owner;
    this.changed(fiber);
  }

  heldBack(fiber: FiberCore, limit: WaitTarget): void {
    this.traceOf(fiber).heldBackBy = limit;
  }

  // Reports

  /** The fiber's turn has grown longer. In a simulation real time means nothing. */
  charged(trace: FiberTrace): void {
    if (trace.busy <= this.#stallAfter || this.#service.clock.isVirtual || this.#isClosed) return;
    const known = this.#stalls.get(trace);
    if (known?.round === trace.round) return void (known.duration = trace.busy);
    const stall = { round: trace.round, duration: trace.busy };
    this.#stalls.set(trace, stall);
    const { fiber, fiber: { id, name, handle }, origin, lastWait } = trace;
    const here = new CallSite();
    this.#service.reportSoon(() => {
      if (this.#stalls.get(trace) === stall) this.#stalls.delete(trace);
      const finding = this.#keep({
        kind: "stall",
        time: this.#service.clock.now(),
        id,
        name,
        duration: stall.duration,
        before: here.frames,
        after: lastWait?.frames ?? [],
        origin: origin?.frames ?? [],
      });
      // A fiber that has ended has let go of the handle that the user knows.
      fiber.handle ??= handle;
      this.#service.report(stallError(finding), fiber);
    });
  }

  #reportDeadlocks(cycles: CycleMember[][]): void {
    const now = this.#service.clock.now();
    // All are described first, because `onError` may break any of them.
    const found = cycles.slice(0, MAX_FINDINGS).map((cycle) => {
      const finding = this.#keep(describeDeadlock(cycle, now));
      return { finding, first: cycle.find(({ fiber }) => fiber.id === finding.members[0].id)! };
    });
    for (const [index, { finding, first }] of found.entries()) {
      const others = index === found.length - 1 ? cycles.length - found.length : 0;
      this.#service.report(deadlockError(finding, others), first.fiber);
    }
  }

  #keep<T extends Finding>(finding: T): T {
    const ofItsKind = this.findings.filter(({ kind }) => kind === finding.kind);
    if (ofItsKind.length >= MAX_FINDINGS) {
      this.findings.splice(this.findings.indexOf(ofItsKind[0]), 1);
    }
    this.findings.push(finding);
    return finding;
  }
}
