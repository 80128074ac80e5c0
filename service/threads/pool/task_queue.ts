import { Heap } from "../../../_internal/heap.ts";
import { SharedQueue } from "./shared_queue.ts";
import type { Task } from "./task.ts";

/**
 * Tasks in order of priority. The first few hundred are in shared memory, where workers take them.
 */
export class TaskQueue {
  readonly shared: SharedQueue;
  readonly #waiting = new Heap<Task>();
  /** The tasks that have a slot, in the order in which they start. */
  readonly #posted: Task[] = [];
  readonly #postedById = new Map<number, Task>();

  /** `running` is the most tasks of this queue that can run at one time. */
  constructor(running: number) {
    this.shared = SharedQueue.create(running);
  }

  /** The tasks that have not ended. */
  get size(): number {
    return this.#waiting.size + this.#posted.length;
  }

  /** Adds its tasks to the counts. Those that have started come first, and each has a slot. */
  count(counts: { queued: number; running: number; completed: number }): void {
    counts.queued += this.size;
    for (const { slot } of this.#posted) {
      if (this.shared.isQueued(slot)) return;
      counts.queued--;
      counts[this.shared.hasResult(slot) ? "completed" : "running"]++;
    }
  }

  get hasUnstarted(): boolean {
    return this.#waiting.size > 0 || this.shared.peek() >= 0;
  }

  add(task: Task): void {
    task.node = this.#waiting.add(-task.priority, task, task.order);
  }

  /** Removes a task, unless it has started. */
  drop(task: Task): boolean {
    if (task.node !== undefined) {
      this.#waiting.remove(task.node);
      task.node = undefined;
    } else if (this.shared.recall(task.slot)) this.#forget(task);
    else return false;
    return true;
  }

  /** Removes a task that has started and whose worker is done with it. */
  release(task: Task): void {
    this.shared.free(task.slot);
    this.#forget(task);
  }

  /** Fills the free slots, after taking back the tasks that a new one should overtake. */
  post(): void {
    const top = this.#waiting.first?.value.priority ?? -Infinity;
    for (let last; (last = this.#posted.at(-1)) && last.priority < top && this.drop(last);) {
      this.add(last);
    }
    for (let task; (task = this.#waiting.first?.value) !== undefined;) {
      task.slot = this.shared.post(task, task.job!);
      if (task.slot < 0) return;
      task.needsJob = this.shared.lacksJob(task.slot);
      this.#waiting.shift();
      task.node = undefined;
      this.#posted.push(task);
      this.#postedById.set(task.id, task);
    }
  }

  /**
   * Looks at the tasks that have started. It removes those whose results are in their slots, and
   * calls `onResult` while the slot is still theirs. It calls `onClaimed` for those whose worker
   * waits to be sent the job. Neither callback may change the queue.
   */
  collect(onResult: (task: Task) => void, onClaimed: (task: Task) => void): void {
    const { shared } = this;
    if (!shared.takeSignal()) return;
    const posted = this.#posted;
    let kept = 0;
    let seen = 0;
    for (; seen < posted.length && !shared.isQueued(posted[seen].slot); seen++) {
      const task = posted[seen];
      if (shared.hasResult(task.slot)) {
        onResult(task);
        shared.free(task.slot);
        this.#postedById.delete(task.id);
        continue;
      }
      posted[kept++] = task;
      if (task.needsJob) onClaimed(task);
    }
    if (kept < seen) posted.splice(kept, seen - kept);
  }

  /** The task with this id, if it has a slot. */
  find(id: number): Task | undefined {
    return this.#postedById.get(id);
  }

  tasksOf(worker: number): Task[] {
    return this.#posted.filter((task) => this.shared.workerOf(task.slot) === worker);
  }

  /** Removes and returns all that have not started. */
  dropAll(): Task[] {
    const tasks = [...this.#posted].filter((task) => this.drop(task));
    for (let task; (task = this.#waiting.first?.value) && this.drop(task);) tasks.push(task);
    return tasks;
  }

  #forget(task: Task): void {
    this.#posted.splice(this.#posted.lastIndexOf(task), 1);
    this.#postedById.delete(task.id);
  }
}
