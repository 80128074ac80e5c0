import { hashOf } from "../../../_internal/hash.ts";
import { Thread, type ThreadOwner } from "../thread.ts";
import { PoolStatus, WorkerStatus } from "./status.ts";
import type { Task } from "./task.ts";
import { TaskQueue } from "./task_queue.ts";

/** Pins beyond this many get their seat from a hash, which takes no memory. */
const MAX_REMEMBERED_PINS = 10_000;
/** At least this many stuck workers are replaced; with a larger pool, as many as its size. */
const MIN_STUCK_CAP = 4;

export interface PoolSize {
  readonly workers: number;
  readonly tasksPerWorker: number;
}

/** A place in the pool. It outlasts its workers, and so do the tasks that are pinned to it. */
export interface Seat {
  readonly index: number;
  readonly pinned: TaskQueue;
  worker?: Worker;
  hasPins?: boolean;
}

export interface Worker {
  readonly thread: Thread;
  readonly status: WorkerStatus;
  /** The seat that it has, or had until it was dismissed. */
  readonly seat: Seat;
  /** Whether it was replaced because it stopped coming for work. */
  isUnresponsive?: boolean;
}

/** A pool's workers and their queues. It starts, wakes and dismisses the workers. */
export class WorkerSet {
  /** The tasks that any worker may take. */
  readonly common: TaskQueue;
  readonly seats: Seat[] = [];
  readonly status: PoolStatus;
  /** Every live worker by its thread, the dismissed ones included. */
  readonly workers: Map<Thread, Worker> = new Map();
  /** False from when a worker could not start until the others have done the work. */
  mayGrow = true;
  readonly #pins = new Map<string, number>();

  constructor(private readonly size: PoolSize, private readonly owner: ThreadOwner) {
    this.common = new TaskQueue(size.workers * size.tasksPerWorker);
    this.status = PoolStatus.create(size.workers);
  }

  get isEmpty(): boolean {
    return this.seats.every((seat) => seat.worker === undefined);
  }

  /** Each stuck worker may be using a core, so only so many are replaced. */
  get #mayReplace(): boolean {
    const stuck = [...this.workers.values()].filter((worker) => this.#isStuck(worker));
    return stuck.length < Math.max(MIN_STUCK_CAP, this.size.workers);
  }

  /** The index of a pin's seat. New pins take the seats in turn. */
  seatFor(pin: string): number {
    let index = this.#pins.get(pin);
    if (index === undefined) {
      const isRemembered = this.#pins.size < MAX_REMEMBERED_PINS;
      index = (isRemembered ? this.#pins.size : hashOf(pin, 0)) % this.size.workers;
      if (isRemembered) this.#pins.set(pin, index);
      this.#seat(index).hasPins = true;
    }
    return index;
  }

  queueOf(task: Task): TaskQueue {
    return task.seat < 0 ? this.common : this.seats[task.seat].pinned;
  }

  /** The task with this id, if it runs or is about to. */
  find(id: number): Task | undefined {
    let task = this.common.find(id);
    for (const { pinned } of this.seats) task ??= pinned.find(id);
    return task;
  }

  /** The worker that has claimed the task, and has not left a result in its slot. */
  workerOf(task: Task): Worker | undefined {
    const id = this.queueOf(task).shared.workerOf(task.slot);
    return this.workers.values().find(({ thread }) => thread.id === id);
  }

  tasksOf({ thread, seat }: Worker): Task[] {
    return [...this.common.tasksOf(thread.id), ...seat.pinned.tasksOf(thread.id)];
  }

  /** Starts the workers that the tasks can use. */
  grow(): void {
    this.mayGrow ||= this.common.size === 0 || this.isEmpty;
    let lacking = this.mayGrow ? this.common.size : 0;
    for (const seat of this.seats) {
      if (seat.pinned.size === 0) lacking -= seat.worker === undefined ? 0 : 1;
      else if (seat.worker === undefined && seat.pinned.hasUnstarted) this.#start(seat);
    }
    for (let index = 0; lacking > 0 && index < this.size.workers; index++) {
      const seat = this.#seat(index);
      if (seat.worker !== undefined || !this.common.hasUnstarted) continue;
      this.#start(seat);
      lacking--;
    }
  }

  /** Wakes the workers for which there are tasks in shared memory. */
  wake(): void {
    let backlog = this.common.shared.backlog;
    for (const { pinned, worker } of this.seats) {
      if (worker === undefined) continue;
      if (pinned.size > 0 && pinned.shared.backlog > 0) wake(worker);
      else if (backlog > 0 && worker.status.parker.unpark()) backlog--;
    }
    // All of them, because one that sleeps may be held up by a timer that a task left behind.
    if (backlog > 0) {
      for (const { worker } of this.seats) {
        if (worker !== undefined) wake(worker);
      }
    }
  }

  /** Sends a job that does not fit its slot to the worker that has claimed it. */
  readonly sendJob = (task: Task): void => {
    this.workerOf(task)!.thread.post({ type: "job", task: task.id, payload: task.job! });
    task.job = undefined;
    task.needsJob = false;
  };

  /** Empties the worker's seat. It takes no more tasks, and exits once those it has are over. */
  dismiss(worker: Worker): void {
    this.#unseat(worker);
    worker.thread.post({ type: "wake" });
  }

  /** Dismisses a worker that does not respond, unless too many such are alive. */
  tryReplace(worker: Worker): boolean {
    if (worker.seat.worker !== worker) return true;
    if (!this.#mayReplace) return false;
    this.dismiss(worker);
    return true;
  }

  /** Forgets a worker that has exited. */
  remove(worker: Worker): void {
    this.#unseat(worker);
    this.workers.delete(worker.thread);
  }

  /** A worker that was replaced stops counting once its overdue tasks have ended. */
  #isStuck(worker: Worker): boolean {
    return worker.isUnresponsive || this.tasksOf(worker).some((task) => task.isOverdue);
  }

  #seat(index: number): Seat {
    while (this.seats.length <= index) {
      this.seats.push({
        index: this.seats.length,
        pinned: new TaskQueue(this.size.tasksPerWorker),
      });
    }
    return this.seats[index];
  }

  #start(seat: Seat): void {
    const status = new WorkerStatus();
    const thread = new Thread({
      type: "pool",
      seat: seat.index,
      tasksPerWorker: this.size.tasksPerWorker,
      commonQueue: this.common.shared.memory,
      pinnedQueue: seat.pinned.shared.memory,
      poolStatus: this.status.memory,
      workerStatus: status.memory,
    }, this.owner);
    this.workers.set(thread, seat.worker = { thread, status, seat });
    this.status.assign(seat.index, thread.id);
    // Its first message, which tells it that the seat has been assigned.
    thread.post({ type: "wake" });
  }

  #unseat(worker: Worker): void {
    const { seat } = worker;
    if (seat.worker !== worker) return;
    seat.worker = undefined;
    this.status.assign(seat.index, 0);
  }
}

export function wake({ thread, status: { parker } }: Worker): void {
  if (!parker.unpark() && parker.needsMessage()) thread.post({ type: "wake" });
}
