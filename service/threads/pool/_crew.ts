import { hashOf } from "../../../_internal/hash.ts";
import type { ServiceCore } from "../../_core/mod.ts";
import { Thread, type ThreadOwner } from "../_thread.ts";
import { Bell } from "./_bell.ts";
import { Lane } from "./_lane.ts";

/** Pins beyond this many get their seat from a hash, which takes no memory. */
const MAX_REMEMBERED_PINS = 10_000;
/** At least this many stuck workers are replaced; with a larger pool, as many as its size. */
const MIN_STUCK_CAP = 4;
/** How long a worker that is no longer wanted has for its clean-up. */
const LINGER = 2_000;

/** A place in the pool. It outlasts its workers, and so do the tasks that are pinned to it. */
export interface Seat {
  readonly lane: Lane;
  worker?: { thread: Thread; bell: Bell };
  hasPins?: boolean;
}

/** A pool's workers: it starts, wakes, replaces and ends them. */
export class Crew {
  readonly seats: Seat[] = [];
  /** The one that all workers ring. */
  readonly poolBell: Bell = new Bell();
  /** The seat of each live thread, also of one that has had to give it up. */
  readonly #threads = new Map<Thread, Seat>();
  readonly #stuck = new Set<Thread>();
  readonly #pins = new Map<string, Seat>();
  /** False from when a worker could not start until the others have done the work. */
  #mayGrow = true;
  #isWanted = true;

  constructor(
    private readonly service: ServiceCore,
    private readonly size: number,
    private readonly common: Lane,
    private readonly owner: ThreadOwner,
  ) {}

  get isEmpty(): boolean {
    return this.seats.every((seat) => seat.worker === undefined);
  }

  seatOf(thread: Thread): Seat {
    return this.#threads.get(thread)!;
  }

  threadOf(id: number): Thread | undefined {
    return this.#threads.keys().find((thread) => thread.id === id);
  }

  /** New pins take the seats in turn. */
  seatFor(pin: string): Seat {
    let seat = this.#pins.get(pin);
    if (seat !== undefined) return seat;
    if (this.#pins.size >= MAX_REMEMBERED_PINS) return this.#seat(hashOf(pin, 0) % this.size);
    this.#pins.set(pin, seat = this.#seat(this.#pins.size % this.size));
    seat.hasPins = true;
    return seat;
  }

  /** Starts the workers that the queued tasks can use, and wakes the idle ones. */
  muster(): void {
    this.#mayGrow ||= this.common.size === 0 || this.isEmpty;
    let lacking = this.#mayGrow ? this.common.size : 0;
    for (const seat of this.seats) {
      if (seat.lane.size === 0) lacking -= seat.worker === undefined ? 0 : 1;
      else if (seat.lane.board.backlog === 0) continue;
      else if (seat.worker === undefined) this.#hire(seat);
      else if (!seat.worker.bell.nudge()) rouse(seat);
    }
    for (let index = 0; lacking > 0 && index < this.size; index++) {
      const seat = this.#seat(index);
      if (seat.worker !== undefined) continue;
      this.#hire(seat);
      lacking--;
    }
    let backlog = this.common.board.backlog;
    for (const seat of this.seats) if (backlog > 0 && seat.worker?.bell.nudge()) backlog--;
    // All of them, because one that sleeps may be held up by a timer that a task left behind.
    if (backlog > 0) this.seats.forEach(rouse);
  }

  /** Says whether the process has to wait for the workers. */
  keepAlive(isWanted: boolean): void {
    if (isWanted === this.#isWanted) return;
    this.#isWanted = isWanted;
    for (const seat of this.seats) seat.worker?.thread.keepAlive(isWanted);
  }

  /** Each stuck worker may be using a core, so only so many are replaced. */
  get mayReplace(): boolean {
    return this.#stuck.size < Math.max(MIN_STUCK_CAP, this.size);
  }

  replace(thread: Thread): void {
    this.#stuck.add(thread);
    this.#dismiss(thread);
  }

  /** Lets an idle worker go, unless pins rely on what it remembers. */
  retire(thread: Thread): void {
    const { worker, hasPins } = this.seatOf(thread);
    if (!hasPins && worker?.thread === thread && worker.bell.retire()) this.#dismiss(thread);
  }

  exited(thread: Thread): void {
    this.#unseat(thread);
    this.#threads.delete(thread);
    this.#stuck.delete(thread);
    if (!thread.isReady) this.#mayGrow = false;
  }

  /** Ends every worker, and waits as long as `patience` says for each that is not stuck. */
  async end(timeout: number, patience: (thread: Thread) => number): Promise<void> {
    const threads = [...this.#threads.keys()].filter((thread) => !this.#stuck.has(thread));
    await Promise.all(threads.map((thread) => {
      this.#unseat(thread);
      thread.end(timeout);
      return thread.exitWithin(Math.min(timeout, patience(thread)));
    }));
  }

  #seat(index: number): Seat {
    while (this.seats.length <= index) this.seats.push({ lane: new Lane(this.size) });
    return this.seats[index];
  }

  #hire(seat: Seat): void {
    const bell = new Bell();
    const role = {
      type: "pool",
      common: this.common.board.memory,
      pinned: seat.lane.board.memory,
      bell: bell.memory,
      poolBell: this.poolBell.memory,
    } as const;
    const thread = new Thread(this.service, role, this.owner);
    thread.keepAlive(this.#isWanted);
    this.#threads.set(thread, seat);
    seat.worker = { thread, bell };
  }

  #dismiss(thread: Thread): void {
    this.#unseat(thread);
    thread.end(LINGER);
  }

  #unseat(thread: Thread): void {
    const seat = this.seatOf(thread);
    if (seat.worker?.thread === thread) seat.worker = undefined;
  }
}

function rouse({ worker }: Seat): void {
  if (worker?.bell.rouse()) worker.thread.post({ type: "wake" });
}
