import { pause } from "../../../_internal/runtime/sharing.ts";
import { elapsed } from "../../../_internal/runtime/timers.ts";
import { Backoff } from "./backoff.ts";

const RUNNING = 0;
const PARKED = 1;
const ASLEEP = 2;

/** In milliseconds: about what it costs to block and be woken. */
const SPIN = 0.04;

/**
 * How a worker waits for a task, and the pool for a result. A parked thread spins and then blocks,
 * and is woken in microseconds. It cannot serve its event loop meanwhile, so it parks only for a
 * moment and then goes to sleep in that loop, from where only a message wakes it.
 */
export class Parker {
  readonly #cell: Int32Array<SharedArrayBuffer>;
  readonly #spinning = new Backoff();

  /** Its state is the first four bytes of `memory`. */
  constructor(memory: SharedArrayBuffer) {
    this.#cell = new Int32Array(memory, 0, 1);
  }

  // The side that has work for the other

  /** Wakes the thread if it is parked. False if it is not. */
  unpark(): boolean {
    if (!this.#change(PARKED, RUNNING)) return false;
    Atomics.notify(this.#cell, 0);
    return true;
  }

  /** True if the thread is asleep, and the caller is the one who has to send it a message. */
  needsMessage(): boolean {
    return this.#change(ASLEEP, RUNNING);
  }

  // The side that waits

  /** Blocks for up to `ms`. False if no work came, and the thread now counts as asleep. */
  park(ms: number, hasWork: () => boolean): boolean {
    if (this.#enter(PARKED, hasWork)) return true;
    const cell = this.#cell;
    if (Atomics.load(cell, 0) === PARKED && this.#spinning.shouldTry()) {
      const end = elapsed() + SPIN;
      while (Atomics.load(cell, 0) === PARKED && elapsed() < end) pause();
      this.#spinning.record(Atomics.load(cell, 0) !== PARKED);
    }
    if (Atomics.load(cell, 0) === PARKED) Atomics.wait(cell, 0, PARKED, ms);
    return !this.#change(PARKED, ASLEEP);
  }

  /** Asks for a message with the next work. True if there is work already, and none will come. */
  sleep(hasWork: () => boolean): boolean {
    return this.#enter(ASLEEP, hasWork);
  }

  /** Work that came before the state was stored woke nobody, so this looks for it afterwards. */
  #enter(state: number, hasWork: () => boolean): boolean {
    Atomics.store(this.#cell, 0, state);
    if (!hasWork()) return false;
    Atomics.store(this.#cell, 0, RUNNING);
    return true;
  }

  #change(from: number, to: number): boolean {
    return Atomics.compareExchange(this.#cell, 0, from, to) === from;
  }
}
