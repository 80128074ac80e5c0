// The pool behind `async()`. A message between threads takes tens of microseconds, which is more
// than a small task, so the pool and its workers talk through shared memory wherever they can.
//
// Tasks wait in a `TaskQueue`: the common one, or for a pinned task that of its seat. The front of
// each queue is a ring in shared memory (`SharedQueue`), from which workers claim tasks by
// themselves. A job and its result travel in that memory if they are plain bytes and fit. Any other
// job is sent by message once a worker has claimed it, and any other result comes back by message.
//
// The pool has no loop of its own. It polls after tasks were added and when a worker wakes it: each
// poll collects the results, refills the rings, and starts or wakes workers (`WorkerSet`). Waking
// needs a message only if the other side has gone to sleep in its event loop (`Parker`).
//
// An interruption releases the caller at once, and is a flag in the slot for the task. A worker
// that does not come back from it, or that stops coming for work (`Watchdog`), is replaced.
import { EXIT_CALLS } from "../../../_internal/runtime/workers.ts";
import {
  currentFiber,
  earlyRejection,
  FiberInterruptedError,
  inEmptyContext,
  realClock,
  type Resource,
  type ServiceCore,
  ServiceStoppedError,
  stoppedError,
  TimeoutError,
  Wait,
  type WaitKind,
  type WaitOptions,
  WorkerError,
} from "../../_core/mod.ts";
import { type Ending, type Outcome, readOutcome, type ToParent } from "../messages.ts";
import type { SourceRunner } from "../source.ts";
import type { Thread, ThreadOwner } from "../thread.ts";
import { Backoff } from "./backoff.ts";
import { CANCEL, INTERRUPT } from "./shared_queue.ts";
import type { Task } from "./task.ts";
import type { TaskQueue } from "./task_queue.ts";
import { STUCK_AFTER, Watchdog } from "./watchdog.ts";
import { type PoolSize, type Worker, WorkerSet } from "./worker_set.ts";

const ASYNC: WaitKind<unknown> = { name: "async", isExternal: true };
/** A worker that has not come back this long after an interruption is stuck. */
const GRACE = 500;
/** How long the pool may block for a lone task. Its result comes sooner so than by message. */
const PARK = 0.1;
/** After this many workers in a row have died with no task, the queued tasks fail. */
const MAX_EARLY_DEATHS = 3;

/** Takes a service's tasks to its workers, and their outcomes back. */
export class Pool implements Resource, ThreadOwner {
  readonly keepsRunning = false;
  readonly #workers: WorkerSet;
  readonly #watchdog: Watchdog;
  #lastOrder = 0;
  /** The number of tasks whose callers still wait. */
  #awaited = 0;
  #completed = 0;
  #earlyDeaths = 0;
  #isPollDue = false;
  readonly #parking = new Backoff();
  /** The running tasks that `stop()` cancelled, and when its time for them is over. */
  readonly #stopping = new Set<Task>();
  #stopsAt = Infinity;

  constructor(readonly service: ServiceCore, size: PoolSize, readonly sources: SourceRunner) {
    this.#workers = new WorkerSet(size, this);
    this.#watchdog = new Watchdog(this.#workers, (stuck) => this.#replaceStuck(stuck));
    service.addResource(this);
  }

  /** The body of a task's fiber. */
  readonly run = (task: Task, options?: WaitOptions & { pin?: string }): Promise<unknown> => {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    task.fiber = currentFiber()!;
    if (options?.pin !== undefined) task.seat = this.#workers.seatFor(options.pin);
    task.onWithdrawn = this.#withdrawn;
    task.wait = new Wait(ASYNC, task, undefined);
    this.#awaited++;
    this.#enqueue(task);
    return task.wait.begin(options);
  };

  stats(): { queued: number; running: number; completed: number; workers: number } {
    const { common, seats, workers } = this.#workers;
    const counts = { queued: 0, running: 0, completed: this.#completed, workers: workers.size };
    common.count(counts);
    for (const { pinned } of seats) pinned.count(counts);
    return counts;
  }

  callerOf(id: number): Task | undefined {
    return this.#workers.find(id);
  }

  received(thread: Thread, message: ToParent): void {
    if (message.type === "done") {
      const task = this.#workers.find(message.task)!;
      this.#workers.queueOf(task).release(task);
      this.#finished(task, message);
    } else if (message.type === "idle" && !this.service.isRunPending) {
      const worker = this.#workers.workers.get(thread)!;
      // Pinned tasks may rely on what the worker remembers.
      if (!worker.seat.hasPins) this.#workers.dismiss(worker);
    }
    this.#pollAndListen();
  }

  exited(thread: Thread, code: number, error: WorkerError | undefined): void {
    // A worker gives up its task at the same timeout, and word of its exit may come first.
    if (realClock.now() >= this.#stopsAt) this.reportUnfinished();
    const workers = this.#workers;
    const worker = workers.workers.get(thread)!;
    const tasks = workers.tasksOf(worker);
    const hasDiedEarly = tasks.length === 0 && worker.seat.worker === worker;
    workers.remove(worker);
    this.#completed += tasks.length;
    const why = error === undefined ? `, as after ${EXIT_CALLS}` : `. ${error.message}`;
    for (const task of tasks) {
      workers.queueOf(task).release(task);
      const what = `Task "${task.fiber.name}" lost its worker, which exited with code ${code}`;
      const death = new WorkerError(what + why, error && { cause: error });
      // A task that was given up may well have been ended with its worker, which is no failure.
      this.#settle(task, task.wait.isOpen ? "threw" : "returned", death);
    }
    if (hasDiedEarly && (!thread.isReady || ++this.#earlyDeaths >= MAX_EARLY_DEATHS)) {
      error ??= new WorkerError(`Cannot start a thread: it exited with code ${code}`);
      workers.mayGrow = false;
      this.#failQueued([worker.seat.pinned, ...workers.isEmpty ? [workers.common] : []], error);
    }
    this.#pollAndListen();
  }

  async terminate(timeout: number): Promise<void> {
    const workers = this.#workers;
    this.#stopsAt = realClock.after(timeout);
    const queues = [workers.common, ...workers.seats.map((seat) => seat.pinned)];
    this.#failQueued(queues, stoppedError("run a task"));
    await Promise.all([...workers.workers.values()].map((worker) => {
      const tasks = workers.tasksOf(worker);
      for (const { grace } of tasks) if (grace !== undefined) realClock.clearTimer(grace);
      worker.thread.end(timeout);
      const isOverdue = tasks.length > 0 && tasks.every((task) => task.isOverdue);
      if (isOverdue || worker.isUnresponsive) return undefined;
      // Tasks that were given up before the stop get no more than their grace.
      const isGivenUp = tasks.length > 0 && tasks.every(({ grace }) => grace !== undefined);
      return worker.thread.exitWithin(isGivenUp ? Math.min(timeout, GRACE) : timeout);
    }));
  }

  reportUnfinished(): void {
    const hasResult = (task: Task) => this.#workers.queueOf(task).shared.hasResult(task.slot);
    const tasks = [...this.#stopping].filter((task) => !hasResult(task));
    this.#stopping.clear();
    // A simulation's timeout passes at once, so its tasks have had no time.
    if (tasks.length === 0 || this.service.clock.isVirtual) return;
    const names = tasks.map(({ fiber }) => `"${fiber.name}"`).join(", ");
    const error = new TimeoutError(
      `Service.stop timed out with these tasks still running: ${names}. ` +
        "Give them interruption points, or raise the timeout",
    );
    this.service.report(error, tasks.length === 1 ? tasks[0].fiber : undefined);
  }

  // The life of a task

  #enqueue(task: Task): void {
    task.order = ++this.#lastOrder;
    this.#workers.queueOf(task).add(task);
    this.#requestPoll();
  }

  /** The caller has been released: drops the task, or asks it to stop. */
  readonly #withdrawn = (task: Task): void => {
    this.#awaited--;
    this.#requestPoll();
    const queue = this.#workers.queueOf(task);
    if (queue.drop(task)) return;
    const { fiber } = task;
    const how = fiber.interruptionRequested && !fiber.isCancelled ? INTERRUPT : CANCEL;
    queue.shared.interrupt(task.slot, how);
    this.#workers.status.countInterruption();
    this.#workers.workerOf(task)?.thread.post({ type: "wake" });
    // Under stop(), its timeout is the grace.
    if (this.service.phase === "cancelling") this.#stopping.add(task);
    else this.#allowGrace(task);
  };

  /** A worker has ended the task, and the task has left its queue. */
  #finished(task: Task, outcome: Outcome): void {
    this.#earlyDeaths = 0;
    if (outcome.ending !== "continued" || !task.wait.isOpen) this.#completed++;
    if (outcome.ending !== "continued") {
      const { ending, value } = readOutcome(outcome);
      this.#settle(task, ending, value);
    } else if (task.wait.isOpen) {
      task.job = outcome.payload;
      this.#enqueue(task);
    } else this.#settle(task, "returned", undefined);
  }

  #settle(task: Task, ending: Ending, value: unknown): void {
    if (task.grace !== undefined) realClock.clearTimer(task.grace);
    if (!task.wait.isOpen) {
      this.#stopping.delete(task);
      const isExpected = value instanceof FiberInterruptedError ||
        value instanceof ServiceStoppedError;
      if (ending === "threw" && !isExpected) this.service.report(value, task.fiber);
      return;
    }
    this.#awaited--;
    if (ending === "returned") task.wait.wake(value);
    else if (ending === "threw") task.wait.fail(value);
    else {
      const { id, name } = task.fiber;
      task.wait.fail(new FiberInterruptedError(id, `Fiber "${name}" was cancelled`));
    }
  }

  #failQueued(queues: TaskQueue[], error: Error): void {
    for (const task of queues.flatMap((queue) => queue.dropAll())) {
      this.#settle(task, "threw", error);
    }
  }

  // Workers that do not respond

  #allowGrace(task: Task): void {
    task.grace = realClock.setTimer(realClock.after(GRACE), () => {
      const worker = this.#workers.workerOf(task);
      task.isOverdue = worker === undefined || this.#workers.tryReplace(worker);
      if (!task.isOverdue) {
        this.#allowGrace(task);
        realClock.unrefTimer(task.grace!);
      }
      this.#pollAndListen();
    });
  }

  #replaceStuck(stuck: Worker[]): void {
    const workers = this.#workers;
    const error = new WorkerError(
      `Cannot run a task: its worker has not responded for ${STUCK_AFTER} ms. ` +
        "Look for a timer or listener that an earlier task left behind, and that never returns",
    );
    for (const worker of stuck) {
      for (const task of workers.tasksOf(worker)) task.wait.withdraw(error);
      worker.isUnresponsive = workers.tryReplace(worker);
      if (!worker.isUnresponsive) this.#failQueued([worker.seat.pinned], error);
    }
    const isLost = workers.seats.every(({ worker }) => stuck.includes(worker!));
    if (isLost) this.#failQueued([workers.common], error);
    this.#pollAndListen();
  }

  // Polling

  /** One poll serves all the tasks that were started in a row. */
  #requestPoll(): void {
    if (this.#isPollDue) return;
    this.#isPollDue = true;
    inEmptyContext(() => Promise.resolve().then(this.#requestedPoll));
  }

  readonly #requestedPoll = (): void => {
    this.#isPollDue = false;
    if (this.#awaited === 1 && this.#parking.shouldTry()) {
      const hasEnded = () => (this.#poll(), this.#awaited === 0);
      this.#parking.record(this.#workers.status.parker.park(PARK, hasEnded));
    }
    this.#pollAndListen();
  };

  /** Asks for a message with the next result, and then polls for those that came before. */
  #pollAndListen(): void {
    this.#workers.status.parker.sleep(() => (this.#poll(), false));
    this.#watchdog.set(this.#awaited > 0);
  }

  #poll(): void {
    const { common, seats, sendJob } = this.#workers;
    if (common.size > 0) common.collect(this.#onResult, sendJob);
    for (const { pinned } of seats) {
      if (pinned.size > 0) pinned.collect(this.#onResult, sendJob);
    }
    if (this.#awaited === 0) return;
    // Workers are started first, so that a busy one leaves them their share of the new tasks.
    this.#workers.grow();
    common.post();
    for (const { pinned } of seats) pinned.post();
    this.#workers.wake();
  }

  readonly #onResult = (task: Task): void => {
    const payload = this.#workers.queueOf(task).shared.read(task.slot)!;
    this.#finished(task, { ending: "returned", payload });
  };
}
