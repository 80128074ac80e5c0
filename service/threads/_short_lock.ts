import { isAlive, SELF } from "./_liveness.ts";

const SPINS = 200;
/** In the holder's cell: somebody sleeps on it. */
const CONTENDED = 1 << 30;
const NAP = 1;
/** A holder that does not move for this many naps has died, unnoticed by a parent that waits here. */
const MAX_NAPS = 5_000;

/**
 * Guards a few reads and writes of shared memory: `lock.acquire(); …; lock.release()`. Between the
 * two there is no `await`, no user's code and nothing that throws, so a thread waits for
 * microseconds. It is not recursive. If its holder dies, the next thread takes it over, so write in
 * an order that leaves the memory usable at each step.
 */
export class ShortLock {
  /** The size of a lock, which starts as zeros. */
  static readonly BYTES: number = 8;
  /** The holder, and a count of acquisitions. */
  readonly #cells: Int32Array<SharedArrayBuffer>;

  constructor(memory: SharedArrayBuffer, byteOffset = 0) {
    this.#cells = new Int32Array(memory, byteOffset, 2);
  }

  acquire(): void {
    if (Atomics.compareExchange(this.#cells, 0, 0, SELF) !== 0) this.#contend();
    this.#cells[1]++;
  }

  release(): void {
    if (Atomics.exchange(this.#cells, 0, 0) & CONTENDED) Atomics.notify(this.#cells, 0, 1);
  }

  #contend(): void {
    const cells = this.#cells;
    for (let spin = 0; spin < SPINS; spin++) {
      Atomics.pause();
      if (Atomics.load(cells, 0) === 0 && Atomics.compareExchange(cells, 0, 0, SELF) === 0) return;
    }
    // The holder has lost its core, so sleeping is quicker than spinning.
    for (let naps = 0, count = cells[1];;) {
      const seen = Atomics.load(cells, 0);
      const isFree = seen === 0 || naps >= MAX_NAPS || (naps > 0 && !isAlive(seen & ~CONTENDED));
      const next = (isFree ? SELF : seen) | CONTENDED;
      if (Atomics.compareExchange(cells, 0, seen, next) !== seen) continue;
      if (isFree) return;
      Atomics.wait(cells, 0, next, NAP);
      naps = count === cells[1] ? naps + 1 : 0;
      count = cells[1];
    }
  }
}
