import { describe, type FiberCore, listFibers, realClock, TimeoutError } from "../_core/mod.ts";
import type { VirtualClock } from "./_virtual_clock.ts";

/** How many of the last steps a failure shows. */
const KEPT_STEPS = 20;
/** Whether `main` may be stuck is asked each time that the others have made this many steps. */
const STEPS_PER_CHECK = 100_000;
/** It is given up after this many real milliseconds, as one of them may yet be going to wake it. */
const PATIENCE = 10_000;

interface Step {
  readonly fiber: FiberCore;
  readonly time: number;
  /** What it did last in its turn. */
  readonly outcome: string;
}

/** The steps of one simulation: who ran, and what they waited for. */
export class Schedule {
  readonly #start: number;
  readonly #steps: Step[] = [];
  #count = 0;
  /** The fibers that have run lately, while `main` has not. */
  readonly #active = new Set<FiberCore>();
  #stepsWithoutMain = 0;
  #stuckSince: number | undefined;
  #isClosed = false;

  constructor(private readonly clock: VirtualClock, private readonly main: FiberCore) {
    this.#start = clock.now();
  }

  record(fiber: FiberCore): void {
    if (this.#isClosed) return;
    const step = { fiber, time: this.clock.now(), outcome: outcomeOf(fiber) };
    this.#steps[this.#count++ % KEPT_STEPS] = step;
    if (fiber === this.main) [this.#stepsWithoutMain, this.#stuckSince] = [0, undefined];
    else if (++this.#stepsWithoutMain > STEPS_PER_CHECK / 2) this.#active.add(fiber);
  }

  /** Keeps the steps so far, as those of the clean-up would only push them out. */
  close(): void {
    this.#isClosed = true;
  }

  /**
   * A fiber that sleeps in a loop hides a deadlock of the others, and would run for ever. This
   * gives an error once `main` has long waited for fibers that do not run, and have no timer to
   * wake them.
   */
  checkProgress(): Error | undefined {
    if (this.#stepsWithoutMain < STEPS_PER_CHECK) return undefined;
    const fibers = this.clock.fibers();
    const mayWake = (fiber: FiberCore) =>
      fiber.state !== "waiting" || fiber.waits().some((wait) => wait.hasTimer || wait.isExternal);
    const isStuck = !fibers.some((fiber) => !this.#active.has(fiber) && mayWake(fiber)) &&
      ![...blockersOf(this.main)].some((fiber) => this.#active.has(fiber));
    this.#stepsWithoutMain = 0;
    this.#active.clear();
    this.#stuckSince = isStuck ? this.#stuckSince ?? realClock.now() : undefined;
    if (!isStuck || realClock.now() - this.#stuckSince! < PATIENCE) return undefined;
    return new TimeoutError(
      `The simulation makes no progress: others have run for ${PATIENCE} ms of real time while ` +
        "main waited with no timer. If that is no deadlock, give its wait a timeout:\n" +
        listFibers(fibers.map(describe)),
    );
  }

  /** The last steps, one to a line. */
  toString(): string {
    const first = Math.max(0, this.#count - KEPT_STEPS);
    const lines = Array.from({ length: this.#count - first }, (_, n) => {
      const { fiber, time, outcome } = this.#steps[(first + n) % KEPT_STEPS];
      const when = `${first + n + 1}. at ${time - this.#start} ms`;
      return `  ${when}: "${fiber.name}" (#${fiber.id}) ran, and ${outcome}`;
    });
    return `The last steps of the schedule:\n${lines.join("\n")}`;
  }
}

function outcomeOf(fiber: FiberCore): string {
  if (!fiber.isAlive) return fiber.hasFailed ? "failed" : fiber.threw ? "was interrupted" : "ended";
  const { state, waitingFor } = describe(fiber);
  if (state === "waiting") return `waited for ${waitingFor}`;
  return state === "ready" ? "gave way" : "awaited a promise";
}

/**
 * The fibers that this one waits for, directly or not: its children, and the holders of its locks.
 */
function blockersOf(root: FiberCore): Set<FiberCore> {
  const blockers = new Set([root]);
  for (const fiber of blockers) {
    for (const child of fiber.children ?? []) blockers.add(child);
    for (const wait of fiber.waits()) blockers.add(wait.target?.holder?.() ?? root);
  }
  return blockers;
}
