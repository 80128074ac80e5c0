import { Heap } from "../../../_internal/heap.ts";
import { Board } from "./_board.ts";
import type { Task } from "./_task.ts";

/** Tasks in order of priority. The first few hundred are on a board, where workers take them. */
export class Lane {
  readonly board: Board;
  readonly #waiting = new Heap<Task>();
  /** In the order in which they start. */
  #posted: Task[] = [];

  constructor(workers: number) {
    this.board = Board.create(workers);
  }

  /** The tasks that have not ended. */
  get size(): number {
    return this.#waiting.size + this.#posted.length;
  }

  add(task: Task): void {
    task.node = this.#waiting.add(-task.priority, task, task.order);
  }

  /** Removes a task, unless it has started. */
  drop(task: Task): boolean {
    if (task.node !== undefined) {
      this.#waiting.remove(task.node);
      task.node = undefined;
    } else if (this.board.recall(task.slot)) this.#forget(task);
    else return false;
    return true;
  }

  /** Removes a task that has started and whose worker is done with it. */
  release(task: Task): void {
    this.board.free(task.slot);
    this.#forget(task);
  }

  /** Fills the board, after taking back the tasks that a new one should overtake. */
  feed(): void {
    const top = this.#waiting.first?.value.priority ?? -Infinity;
    for (let last; (last = this.#posted.at(-1)) && last.priority < top && this.drop(last);) {
      this.add(last);
    }
    for (let task; (task = this.#waiting.first?.value) !== undefined;) {
      task.slot = this.board.post(task.text, task.priority, task.order);
      if (task.slot < 0) return;
      this.#waiting.shift();
      task.node = undefined;
      this.#posted.push(task);
    }
  }

  /** Removes the tasks whose results are on the board, and calls back with each. */
  collect(onResult: (task: Task, text: string) => void): boolean {
    const { board } = this;
    const posted = this.#posted;
    const results: [Task, string][] = [];
    let kept = 0;
    let seen = 0;
    for (; seen < posted.length && !board.isQueued(posted[seen].slot); seen++) {
      const task = posted[seen];
      if (board.hasResult(task.slot)) {
        results.push([task, board.read(task.slot)!]);
        board.free(task.slot);
      } else posted[kept++] = task;
    }
    if (kept < seen) posted.splice(kept, seen - kept);
    for (const [task, text] of results) onResult(task, text);
    return results.length > 0;
  }

  at(slot: number): Task {
    return this.#posted.find((task) => task.slot === slot)!;
  }

  tasksOf(worker: number): Task[] {
    return this.#posted.filter((task) => this.board.workerOf(task.slot) === worker);
  }

  /** Removes and returns all that have not started. */
  dropAll(): Task[] {
    const tasks = [...this.#posted].filter((task) => this.drop(task));
    for (let task; (task = this.#waiting.first?.value) && this.drop(task);) tasks.push(task);
    return tasks;
  }

  #forget(task: Task): void {
    this.#posted.splice(this.#posted.lastIndexOf(task), 1);
  }
}
