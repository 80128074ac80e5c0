import { TextMemory } from "../_text.ts";

/** A task, and then its result, goes by message if its text is longer than a slot. */
const SLOT_BYTES = 2048;

// The head of the board takes the room of one slot, with a cache line for each of its cells.
const HEAD = 0;
const TAIL = 16;

// A slot has these cells, two floats, and then its text.
const STATE = 0;
const INTERRUPTION = 1;
const LENGTH = 2;
const PRIORITY = 2;
const ORDER = 3;
const TEXT_START = 32;

// A slot that a worker has claimed is in the state `worker << 2 | stage`.
const FREE = 0;
const QUEUED = 1;
const DONE = 2;
const RUNNING = 0;
const EVICTED = 1;
const MAILED = 2;

export const INTERRUPT = 1;
export const CANCEL = 2;

const cellsOf = (slot: number) => (slot + 1) * (SLOT_BYTES / 4);
const floatsOf = (slot: number) => (slot + 1) * (SLOT_BYTES / 8);
const textOf = (slot: number) => (slot + 1) * SLOT_BYTES + TEXT_START;

/**
 * A ready queue in shared memory. The pool posts tasks, and any worker that is free claims the next
 * and leaves its result in the same slot. A task belongs to no worker until it starts, so none waits
 * behind a long one or is lost with a dead one. Every step is one atomic write: there is no lock.
 */
export class Board {
  readonly #cells: Int32Array<SharedArrayBuffer>;
  readonly #floats: Float64Array<SharedArrayBuffer>;
  readonly #texts: TextMemory;
  readonly #slots: number;

  /** A board with room to keep this many workers busy. */
  static create(workers: number): Board {
    const slots = 2 ** Math.ceil(Math.log2(Math.max(256, 4 * workers)));
    return new Board(new SharedArrayBuffer((slots + 1) * SLOT_BYTES));
  }

  constructor(readonly memory: SharedArrayBuffer) {
    this.#cells = new Int32Array(memory);
    this.#floats = new Float64Array(memory);
    this.#texts = new TextMemory(memory);
    this.#slots = memory.byteLength / SLOT_BYTES - 1;
  }

  /** The slot of the first task that has not started, or -1. */
  peek(): number {
    const cells = this.#cells;
    for (let head; (head = Atomics.load(cells, HEAD)) !== Atomics.load(cells, TAIL);) {
      const slot = head & (this.#slots - 1);
      // If the head has moved meanwhile, the slot may hold a task from the far end of the queue.
      if (this.#state(slot) === QUEUED && Atomics.load(cells, HEAD) === head) return slot;
      Atomics.compareExchange(cells, HEAD, head, head + 1);
    }
    return -1;
  }

  /** No less than the number of tasks that have not started. */
  get backlog(): number {
    return this.peek() < 0 ? 0 : (this.#cells[TAIL] - Atomics.load(this.#cells, HEAD)) | 0;
  }

  /** The task or result in a slot, or undefined if it goes by message. */
  read(slot: number): string | undefined {
    const length = this.#cells[cellsOf(slot) + LENGTH];
    return length < 0 ? undefined : this.#texts.read(textOf(slot), length);
  }

  // The pool's side

  /** Returns the task's slot, or -1 if there is no room. */
  post(text: string | undefined, priority: number, order: number): number {
    const cells = this.#cells;
    for (let room = this.#slots - this.backlog; room > 0; room--) {
      const slot = cells[TAIL] & (this.#slots - 1);
      // A long task may still have the slot from an earlier round.
      const isFree = this.#state(slot) === FREE;
      if (isFree) {
        this.#write(slot, text);
        cells[cellsOf(slot) + INTERRUPTION] = 0;
        this.#floats[floatsOf(slot) + PRIORITY] = priority;
        this.#floats[floatsOf(slot) + ORDER] = order;
        Atomics.store(cells, cellsOf(slot) + STATE, QUEUED);
      }
      Atomics.add(cells, TAIL, 1);
      if (isFree) return slot;
    }
    return -1;
  }

  /** Takes a task back, unless it has started. */
  recall(slot: number): boolean {
    return this.#change(slot, QUEUED, FREE);
  }

  isQueued(slot: number): boolean {
    return this.#state(slot) === QUEUED;
  }

  hasResult(slot: number): boolean {
    return this.#state(slot) === DONE;
  }

  /** The worker from which the task's outcome is due, or 0. */
  workerOf(slot: number): number {
    return this.#state(slot) >> 2;
  }

  interrupt(slot: number, how: typeof INTERRUPT | typeof CANCEL): void {
    Atomics.store(this.#cells, cellsOf(slot) + INTERRUPTION, how);
  }

  /** Tells the worker to claim nothing more, unless it has finished this task. */
  evict(slot: number, worker: number): boolean {
    return this.#change(slot, worker << 2 | RUNNING, worker << 2 | EVICTED);
  }

  free(slot: number): void {
    Atomics.store(this.#cells, cellsOf(slot) + STATE, FREE);
  }

  // A worker's side

  claim(slot: number, worker: number): boolean {
    return this.#change(slot, QUEUED, worker << 2 | RUNNING);
  }

  /** Whether the task in `slot` should start before one on another board. */
  precedes(slot: number, other: Board, otherSlot: number): boolean {
    const [mine, theirs] = [floatsOf(slot), floatsOf(otherSlot)];
    const lead = this.#floats[mine + PRIORITY] - other.#floats[theirs + PRIORITY];
    return (lead || other.#floats[theirs + ORDER] - this.#floats[mine + ORDER]) > 0;
  }

  interruption(slot: number): number {
    return Atomics.load(this.#cells, cellsOf(slot) + INTERRUPTION);
  }

  /** Leaves the result in the slot if it can. `isEvicted`: the worker has been replaced. */
  finish(slot: number, worker: number, text?: string): { isLeft: boolean; isEvicted: boolean } {
    const isLeft = this.#write(slot, text);
    const state = isLeft ? DONE : worker << 2 | MAILED;
    const stage = Atomics.exchange(this.#cells, cellsOf(slot) + STATE, state) & 3;
    return { isLeft, isEvicted: stage === EVICTED };
  }

  #write(slot: number, text: string | undefined): boolean {
    const room = SLOT_BYTES - TEXT_START;
    const length = text === undefined ? -1 : this.#texts.write(text, textOf(slot), room);
    return (this.#cells[cellsOf(slot) + LENGTH] = length) >= 0;
  }

  #state(slot: number): number {
    return Atomics.load(this.#cells, cellsOf(slot) + STATE);
  }

  #change(slot: number, from: number, to: number): boolean {
    return Atomics.compareExchange(this.#cells, cellsOf(slot) + STATE, from, to) === from;
  }
}
