import { fromBytes, MAX_INLINE, type Serialized } from "../serializer/format.ts";

const SLOT_BYTES = 2048;
const MIN_SLOTS = 256;
const MAX_SLOTS = 65_536;
/** After the slots come a few blocks, for jobs that are too large for a slot. */
const BLOCKS = 16;
const BLOCK_BYTES = MAX_INLINE + SLOT_BYTES;

// The ring's own cells take the room of one slot, with a cache line for each.
const HEAD = 0;
const TAIL = 16;
/** Set by a worker that has left a result or needs a job, so that the pool looks only then. */
const SIGNALLED = 32;

// A slot has four integers, three floats, and then its bytes. These are indexes of Int32 cells:
const STATE = 0;
const INTERRUPTION = 1;
/** The length of the job or result, or -1 if it goes by message. */
const LENGTH = 2;
/** Where its bytes are: in the slot itself, or in a block. */
const OFFSET = 3;
// These are indexes of Float64 cells:
const PRIORITY = 2;
const ORDER = 3;
const TASK = 4;
const BYTES_START = 40;

// The states of a slot. A positive one is the id of the worker that has claimed it.
const FREE = 0;
const QUEUED = -1;
const DONE = -2;

export const INTERRUPT = 1;
export const CANCEL = 2;

const cellsOf = (slot: number) => (slot + 1) * (SLOT_BYTES / 4);
const floatsOf = (slot: number) => (slot + 1) * (SLOT_BYTES / 8);
const bytesOf = (slot: number) => (slot + 1) * SLOT_BYTES + BYTES_START;

function fits({ bytes, attachments }: Serialized, room: number): boolean {
  return attachments.length === 0 && bytes.length <= room;
}

/**
 * The front of a task queue, as a ring of slots in shared memory. The pool posts tasks, and any
 * worker that is free claims the next and leaves its result in the same slot. A task belongs to no
 * worker until it starts, so none waits behind a long one or is lost with a dead one. Every step is
 * one atomic write: there is no lock.
 */
export class SharedQueue {
  readonly #cells: Int32Array<SharedArrayBuffer>;
  readonly #floats: Float64Array<SharedArrayBuffer>;
  readonly #bytes: Uint8Array<SharedArrayBuffer>;
  readonly #slots: number;
  /** Their offsets. Only the pool uses this. */
  readonly #freeBlocks: number[];

  /** A queue with room for this many running tasks, and for enough others to follow them. */
  static create(running: number): SharedQueue {
    const slots = Math.min(Math.max(MIN_SLOTS, 2 ** Math.ceil(Math.log2(4 * running))), MAX_SLOTS);
    return new SharedQueue(new SharedArrayBuffer((slots + 1) * SLOT_BYTES + BLOCKS * BLOCK_BYTES));
  }

  constructor(readonly memory: SharedArrayBuffer) {
    this.#cells = new Int32Array(memory);
    this.#floats = new Float64Array(memory);
    this.#bytes = new Uint8Array(memory);
    const blocksAt = memory.byteLength - BLOCKS * BLOCK_BYTES;
    this.#slots = blocksAt / SLOT_BYTES - 1;
    this.#freeBlocks = Array.from({ length: BLOCKS }, (_, n) => blocksAt + n * BLOCK_BYTES);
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
    const cells = this.#cells;
    return this.peek() < 0 ? 0 : (Atomics.load(cells, TAIL) - Atomics.load(cells, HEAD)) | 0;
  }

  /** The job or result in a slot, valid until the slot is written. Undefined if it is elsewhere. */
  read(slot: number): Serialized | undefined {
    const length = this.#cells[cellsOf(slot) + LENGTH];
    const offset = this.#cells[cellsOf(slot) + OFFSET];
    return length < 0 ? undefined : fromBytes(this.#bytes.subarray(offset, offset + length));
  }

  // The pool's side

  /** Returns the task's slot, or -1 if there is no room. */
  post(task: { id: number; priority: number; order: number }, job: Serialized): number {
    const cells = this.#cells;
    for (let room = this.#slots - this.backlog; room > 0; room--) {
      const slot = cells[TAIL] & (this.#slots - 1);
      // A long task may still have the slot from an earlier round.
      const isFree = this.#state(slot) === FREE;
      if (isFree) {
        const needsBlock = !fits(job, SLOT_BYTES - BYTES_START) && fits(job, BLOCK_BYTES);
        cells[cellsOf(slot) + OFFSET] = needsBlock && this.#freeBlocks.pop() || bytesOf(slot);
        this.#write(slot, job);
        cells[cellsOf(slot) + INTERRUPTION] = 0;
        this.#floats[floatsOf(slot) + PRIORITY] = task.priority;
        this.#floats[floatsOf(slot) + ORDER] = task.order;
        this.#floats[floatsOf(slot) + TASK] = task.id;
        Atomics.store(cells, cellsOf(slot) + STATE, QUEUED);
      }
      Atomics.add(cells, TAIL, 1);
      if (isFree) return slot;
    }
    return -1;
  }

  /** Whether a worker has signalled since the last call. */
  takeSignal(): boolean {
    return Atomics.exchange(this.#cells, SIGNALLED, 0) === 1;
  }

  /** Takes a task back, unless it has started. */
  recall(slot: number): boolean {
    if (!this.#take(slot, FREE)) return false;
    this.free(slot);
    return true;
  }

  /** Whether the job is in neither the slot nor a block, and so has to be sent by message. */
  lacksJob(slot: number): boolean {
    return this.#cells[cellsOf(slot) + LENGTH] < 0;
  }

  isQueued(slot: number): boolean {
    return this.#state(slot) === QUEUED;
  }

  hasResult(slot: number): boolean {
    return this.#state(slot) === DONE;
  }

  /** The worker from which the task's outcome is due, or 0. */
  workerOf(slot: number): number {
    return Math.max(0, this.#state(slot));
  }

  interrupt(slot: number, how: typeof INTERRUPT | typeof CANCEL): void {
    Atomics.store(this.#cells, cellsOf(slot) + INTERRUPTION, how);
  }

  free(slot: number): void {
    const offset = this.#cells[cellsOf(slot) + OFFSET];
    if (offset !== bytesOf(slot)) this.#freeBlocks.push(offset);
    Atomics.store(this.#cells, cellsOf(slot) + STATE, FREE);
  }

  // A worker's side

  claim(slot: number, worker: number): boolean {
    return this.#take(slot, worker);
  }

  signal(): void {
    Atomics.store(this.#cells, SIGNALLED, 1);
  }

  /** Whether the task in `slot` should start before one in another queue. */
  precedes(slot: number, other: SharedQueue, otherSlot: number): boolean {
    const [mine, theirs] = [floatsOf(slot), floatsOf(otherSlot)];
    const lead = this.#floats[mine + PRIORITY] - other.#floats[theirs + PRIORITY];
    return (lead || other.#floats[theirs + ORDER] - this.#floats[mine + ORDER]) > 0;
  }

  /** The id of the task in a slot that this worker has claimed. */
  taskIn(slot: number): number {
    return this.#floats[floatsOf(slot) + TASK];
  }

  interruption(slot: number): number {
    return Atomics.load(this.#cells, cellsOf(slot) + INTERRUPTION);
  }

  /** Leaves the result, and gives the slot back to the pool. False if the result does not fit. */
  finish(slot: number, result: Serialized): boolean {
    if (!this.#write(slot, result)) return false;
    Atomics.store(this.#cells, cellsOf(slot) + STATE, DONE);
    this.signal();
    return true;
  }

  #write(slot: number, value: Serialized): boolean {
    const offset = this.#cells[cellsOf(slot) + OFFSET];
    const isWritten = fits(
      value,
      offset === bytesOf(slot) ? SLOT_BYTES - BYTES_START : BLOCK_BYTES,
    );
    if (isWritten) this.#bytes.set(value.bytes, offset);
    this.#cells[cellsOf(slot) + LENGTH] = isWritten ? value.bytes.length : -1;
    return isWritten;
  }

  #state(slot: number): number {
    return Atomics.load(this.#cells, cellsOf(slot) + STATE);
  }

  #take(slot: number, state: number): boolean {
    return Atomics.compareExchange(this.#cells, cellsOf(slot) + STATE, QUEUED, state) === QUEUED;
  }
}
