import { Spinner } from "./_spinner.ts";

const AWAKE = 0;
const DOZING = 1;
const ASLEEP = 2;
const RETIRED = 3;

/** In milliseconds. Timers that tasks left behind are late by this much at most. */
const DOZE = 1;

/**
 * How an idle worker waits. First it dozes: it spins and then blocks for a moment, and is woken in
 * microseconds. Then it sleeps in its event loop, and needs a message.
 */
export class Bell {
  readonly #cell: Int32Array<SharedArrayBuffer>;
  readonly #spinner = new Spinner();

  constructor(readonly memory: SharedArrayBuffer = new SharedArrayBuffer(4)) {
    this.#cell = new Int32Array(memory);
  }

  // The pool's side

  /** False if the worker was not dozing. */
  nudge(): boolean {
    if (!this.#change(DOZING, AWAKE)) return false;
    Atomics.notify(this.#cell, 0);
    return true;
  }

  /** True if the worker was asleep: the caller has to send it a message. */
  rouse(): boolean {
    return this.#change(ASLEEP, AWAKE);
  }

  /** True if the worker was asleep. It will claim no other task. */
  retire(): boolean {
    return this.#change(ASLEEP, RETIRED);
  }

  // The worker's side

  /** False if no work came, and the worker now counts as asleep. */
  doze(hasWork: () => boolean): boolean {
    const cell = this.#cell;
    Atomics.store(cell, 0, DOZING);
    // What was posted before the store came with no nudge.
    if (hasWork()) return Atomics.store(cell, 0, AWAKE) === AWAKE;
    this.#spin();
    Atomics.wait(cell, 0, DOZING, DOZE);
    return !this.#change(DOZING, ASLEEP);
  }

  #spin(): void {
    const end = this.#spinner.begin();
    if (end === 0) return;
    while (performance.now() < end) {
      if (Atomics.load(this.#cell, 0) !== DOZING) return this.#spinner.succeeded();
      Atomics.pause();
    }
    this.#spinner.failed();
  }

  #change(from: number, to: number): boolean {
    return Atomics.compareExchange(this.#cell, 0, from, to) === from;
  }
}
