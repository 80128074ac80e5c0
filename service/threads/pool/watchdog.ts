import { realClock, type Timer } from "../../_core/mod.ts";
import { wake, type Worker, type WorkerSet } from "./worker_set.ts";

const INTERVAL = 500;
/** A worker is stuck once this many checks in a row have seen the same heartbeat. */
const MAX_MISSED = 4;
export const STUCK_AFTER: number = INTERVAL * MAX_MISSED;

/**
 * Finds the workers that run no task and yet do not come for the work that waits for them. That
 * happens when a timer or listener that a finished task left behind never returns.
 */
export class Watchdog {
  #timer: Timer | undefined;
  /** The workers that had work waiting at the last check. */
  #suspects = new Map<Worker, { heartbeat: number; missed: number }>();

  constructor(
    private readonly workers: WorkerSet,
    private readonly onStuck: (stuck: Worker[]) => void,
  ) {}

  /** Starts or stops the checks. While they run, their timer keeps the process alive. */
  set(isOn: boolean): void {
    if (isOn) this.#timer ??= realClock.setTimer(realClock.after(INTERVAL), this.#check, "delay");
    else if (this.#timer !== undefined) {
      realClock.clearTimer(this.#timer);
      this.#timer = undefined;
      this.#suspects.clear();
    }
  }

  readonly #check = (): void => {
    this.#timer = undefined;
    this.set(true);
    const earlier = this.#suspects;
    this.#suspects = new Map();
    const stuck = [];
    for (const worker of this.workers.workers.values()) {
      const { heartbeat } = worker.status;
      if (heartbeat === 0 || !this.#hasWorkFor(worker)) continue;
      const last = earlier.get(worker);
      const missed = last?.heartbeat === heartbeat ? last.missed + 1 : 0;
      this.#suspects.set(worker, { heartbeat, missed });
      if (missed >= MAX_MISSED) stuck.push(worker);
      // The other workers may have been quicker each time, so that this one was never woken.
      else wake(worker);
    }
    if (stuck.length > 0) this.onStuck(stuck);
  };

  #hasWorkFor(worker: Worker): boolean {
    const { seat } = worker;
    const isQueued = this.workers.common.hasUnstarted || seat.pinned.hasUnstarted;
    return (isQueued && seat.worker === worker) ||
      this.workers.tasksOf(worker).some((task) => task.wait.isOpen);
  }
}
