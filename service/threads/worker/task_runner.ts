import { elapsed, setTimeout } from "../../../_internal/runtime/timers.ts";
import { outputFlushed } from "../../../_internal/runtime/worker_output.ts";
import { nextTurn, type ServiceCore, setInterruptionPoll, sliceIsOver } from "../../_core/mod.ts";
import { type Outcome, outcomeOf, type PoolRole, type ToThread } from "../messages.ts";
import { SharedQueue } from "../pool/shared_queue.ts";
import { PoolStatus, WorkerStatus } from "../pool/status.ts";
import type { Serialized } from "../serializer/format.ts";
import { SELF } from "../shared/liveness.ts";
import type { Copy } from "./host.ts";
import * as parent from "./parent.ts";
import { RunningTask } from "./running_task.ts";

/** After this long asleep with no task, a worker asks whether it may go. */
const IDLE_TIME = 10_000;
/** Parking blocks, so what the tasks left behind, such as a timer, is late by this much. */
const PARK = 1;
/** How long a worker that has been dismissed has for its clean-up. */
const LINGER = 2_000;

/** The loop of a pool's worker: it claims tasks while it has room for them, and else waits. */
export class TaskRunner {
  readonly #common: SharedQueue;
  readonly #pinned: SharedQueue;
  readonly #pool: PoolStatus;
  readonly #status: WorkerStatus;
  readonly #tasks = new Map<number, RunningTask>();
  /** How many of the tasks have their job, and so run user code. */
  #started = 0;
  #interruptionsSeen = 0;
  #idleSince = Infinity;
  /** Ends the loop's wait. It is called for each message, and when a task ends. */
  #resume: (() => void) | undefined;

  constructor(
    private readonly service: ServiceCore,
    /** The copy of Weft that the last module needed, which the next task most likely needs too. */
    private copy: Copy,
    private readonly role: PoolRole,
  ) {
    this.#common = new SharedQueue(role.commonQueue);
    this.#pinned = new SharedQueue(role.pinnedQueue);
    this.#pool = new PoolStatus(role.poolStatus);
    this.#status = new WorkerStatus(role.workerStatus);
  }

  async run(): Promise<void> {
    parent.connection.onUncaught(parent.reportUncaught);
    parent.connection.listen((message) => this.#received(message));
    setInterruptionPoll(this.#pollInterruptions);
    this.#checkIdle();
    await this.#nextEvent();
    while (this.service.phase === "open" && this.#pool.isSeated(this.role.seat, SELF)) {
      this.#beat();
      if (!this.#claim() && !this.#park()) await this.#sleep();
      if (sliceIsOver()) await nextTurn();
    }
    // It has been dismissed. The tasks whose callers still wait may take as long as they need.
    while (this.#tasks.values().some((task) => !task.isInterrupted)) await this.#nextEvent();
    parent.exitAfterStop(this.service, LINGER);
  }

  #received(message: ToThread): void {
    if (message.type === "job") this.#start(this.#tasks.get(message.task)!, message.payload);
    else if (message.type === "end") parent.exitAfterStop(this.service, message.timeout);
    this.#pollInterruptions();
    this.#resume?.();
  }

  readonly #pollInterruptions = (): void => {
    const count = this.#pool.interruptions;
    if (count === this.#interruptionsSeen) return;
    this.#interruptionsSeen = count;
    for (const task of this.#tasks.values()) task.pollInterruption();
  };

  /** A task that still lacks its job may be one that computes, so no other is claimed behind it. */
  get #hasRoom(): boolean {
    return this.#tasks.size < this.role.tasksPerWorker && this.#tasks.size === this.#started;
  }

  /** The slot of the next common task, or -1. A busy worker leaves one for each idle worker. */
  #peekCommon(): number {
    const isLeftToOthers = this.#tasks.size > 0 && this.#pool.idleWorkers >= this.#common.backlog;
    return isLeftToOthers ? -1 : this.#common.peek();
  }

  readonly #hasWork = (): boolean => this.#peekCommon() >= 0 || this.#pinned.peek() >= 0;

  /** Takes the next task, if there is one and room for it. */
  #claim(): boolean {
    while (this.#hasRoom) {
      const [common, pinned] = [this.#peekCommon(), this.#pinned.peek()];
      if (common < 0 && pinned < 0) break;
      const isPinned = common < 0 ||
        (pinned >= 0 && this.#pinned.precedes(pinned, this.#common, common));
      const [queue, slot] = isPinned ? [this.#pinned, pinned] : [this.#common, common];
      if (!queue.claim(slot, SELF)) continue;
      const task = new RunningTask(queue, slot);
      this.#tasks.set(task.id, task);
      this.#pool.setIdle(this.role.seat, SELF, false);
      const job = queue.read(slot);
      // The pool has to send the job, or to wake another worker for a common task that was left to
      // this one because it was idle.
      const wasCountedOn = isPinned || (this.role.tasksPerWorker > 1 && this.#tasks.size === 1);
      if (job === undefined) queue.signal();
      if (job === undefined || (wasCountedOn && this.#common.peek() >= 0)) this.#wakePool();
      if (job !== undefined) this.#start(task, job);
      return true;
    }
    return false;
  }

  #start(task: RunningTask, job: Serialized): void {
    this.#started++;
    this.#beat();
    this.#run(task, job);
  }

  #run(task: RunningTask, job: Serialized): void {
    const fiber = task.start(this.copy, job);
    if (!fiber.isAlive) return this.#ended(task, job);
    // Through a promise, so that the outcome is not serialized inside the fiber as it ends.
    new Promise((resolve) => fiber.ending.subscribe(resolve)).then(() => this.#ended(task, job));
  }

  #ended(task: RunningTask, job: Serialized): void {
    const result = task.result();
    if ("ending" in result) {
      // The process may end as soon as the caller has the result.
      const flushing = outputFlushed();
      if (flushing === undefined) return this.#finish(task, result);
      return void flushing.then(() => this.#finish(task, result));
    }
    if (this.service.phase !== "open") {
      return this.#finish(task, outcomeOf("interrupted", undefined));
    }
    this.copy = result;
    this.#run(task, job);
  }

  #finish(task: RunningTask, outcome: Outcome): void {
    // Before the outcome, so that the caller's next task finds this worker idle.
    this.#tasks.delete(task.id);
    if (this.#tasks.size === 0) this.#pool.setIdle(this.role.seat, SELF, true);
    if (task.finish(outcome)) this.#wakePool();
    this.#started--;
    this.#beat();
    this.#resume?.();
  }

  /** Tells the watchdog that the loop is alive, or that a task runs. */
  #beat(): void {
    this.#status.beat(this.#started > 0);
  }

  /** Waits for a moment without the event loop, unless tasks need that. True if work has come. */
  #park(): boolean {
    const { parker } = this.#status;
    if (this.#tasks.size === 0) return parker.park(PARK, this.#hasWork);
    return this.#hasRoom && parker.sleep(this.#hasWork);
  }

  async #sleep(): Promise<void> {
    if (this.#tasks.size > 0) return await this.#nextEvent();
    // The pool may have tasks for which there was no slot.
    this.#wakePool();
    this.#idleSince = elapsed();
    await this.#nextEvent();
    this.#idleSince = Infinity;
  }

  /** One timer for the worker's whole life, which is cheaper than one for each sleep. */
  readonly #checkIdle = (): void => {
    const left = this.#idleSince + IDLE_TIME - elapsed();
    if (left <= 0) parent.post({ type: "idle" });
    setTimeout(this.#checkIdle, left > 0 ? Math.min(left, IDLE_TIME) : IDLE_TIME);
  };

  /** Has the pool poll its queues, unless it is about to anyway. */
  #wakePool(): void {
    const { parker } = this.#pool;
    if (!parker.unpark() && parker.needsMessage()) parent.post({ type: "wake" });
  }

  #nextEvent(): Promise<void> {
    return new Promise((resolve) => this.#resume = resolve);
  }
}
