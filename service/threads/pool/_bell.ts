import { Gamble } from "./_gamble.ts";

const AWAKE = 0;
const DOZING = 1;
const ASLEEP = 2;
const RETIRED = 3;

/** In milliseconds: about what it costs to block and be woken. */
const SPIN = 0.04;

/**
 * How a worker waits for a task, and the pool for a result. A thread that dozes spins and then
 * blocks for a moment, and is woken in microseconds. One that sleeps is in its event loop, and
 * needs a message.
 */
export class Bell {
  readonly #cell: Int32Array<SharedArrayBuffer>;
  readonly #spinning = new Gamble();

  constructor(readonly memory: SharedArrayBuffer = new SharedArrayBuffer(4)) {
    this.#cell = new Int32Array(memory);
  }

  // The side that has news

  /** False if the thread was not dozing. */
  nudge(): boolean {
    if (!this.#change(DOZING, AWAKE)) return false;
    Atomics.notify(this.#cell, 0);
    return true;
  }

  /** True if the thread was asleep: the caller has to send it a message. */
  rouse(): boolean {
    return this.#change(ASLEEP, AWAKE);
  }

  /** True if the thread was asleep. Nothing will wake it again. */
  retire(): boolean {
    return this.#change(ASLEEP, RETIRED);
  }

  // The side that waits

  /** Waits for about `ms`. False if no news came, and the thread now counts as asleep. */
  doze(ms: number, hasNews: () => boolean): boolean {
    const cell = this.#cell;
    Atomics.store(cell, 0, DOZING);
    // What came before the store came with no nudge.
    if (hasNews()) {
      Atomics.store(cell, 0, AWAKE);
      return true;
    }
    if (Atomics.load(cell, 0) === DOZING && this.#spinning.isWorthTrying()) {
      const end = performance.now() + SPIN;
      while (Atomics.load(cell, 0) === DOZING && performance.now() < end) Atomics.pause();
      this.#spinning.note(Atomics.load(cell, 0) !== DOZING);
    }
    if (Atomics.load(cell, 0) === DOZING) Atomics.wait(cell, 0, DOZING, ms);
    return !this.#change(DOZING, ASLEEP);
  }

  /** Asks for a message with the next news. Look for earlier news after this call. */
  sleep(): void {
    Atomics.store(this.#cell, 0, ASLEEP);
  }

  #change(from: number, to: number): boolean {
    return Atomics.compareExchange(this.#cell, 0, from, to) === from;
  }
}
