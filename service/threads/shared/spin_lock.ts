import { pause } from "../../../_internal/runtime/sharing.ts";
import { isAlive, SELF } from "./liveness.ts";

const SPINS = 200;
/** Set in the lock's cell, beside the holder, when another thread is blocked on it. */
const CONTENDED = 1 << 30;
/** How often a blocked thread checks that the holder is still alive, in milliseconds. */
const CHECK_INTERVAL = 10;

/**
 * Guards a few reads and writes of shared memory. It spins briefly, and then blocks the thread. A
 * critical section has no `await` and runs no user code, so that takes microseconds. It is not
 * recursive.
 *
 * The lock is taken from its holder only if that thread has died. A holder that is merely slow,
 * because it has no core or is paused in a debugger, keeps it.
 */
export class SpinLock {
  /** The size of a lock, which starts as zeros. */
  static readonly BYTES: number = 8;
  readonly #cell: Int32Array<SharedArrayBuffer>;

  constructor(memory: SharedArrayBuffer) {
    this.#cell = new Int32Array(memory, 0, 1);
  }

  /** Runs a critical section. The lock is released even if the stack overflows inside it. */
  locked<T>(section: () => T): T {
    const cell = this.#cell;
    if (Atomics.compareExchange(cell, 0, 0, SELF) !== 0) this.#contend();
    try {
      return section();
    } finally {
      if (Atomics.exchange(cell, 0, 0) & CONTENDED) Atomics.notify(cell, 0, 1);
    }
  }

  #contend(): void {
    const cell = this.#cell;
    for (let spin = 0; spin < SPINS; spin++) {
      pause();
      if (Atomics.load(cell, 0) === 0 && Atomics.compareExchange(cell, 0, 0, SELF) === 0) return;
    }
    // The holder has lost its core, so blocking is quicker than spinning.
    let hasTimedOut = false;
    while (true) {
      const seen = Atomics.load(cell, 0);
      const isFree: boolean = seen === 0 || (hasTimedOut && !isAlive(seen & ~CONTENDED));
      const next: number = (isFree ? SELF : seen) | CONTENDED;
      if (Atomics.compareExchange(cell, 0, seen, next) !== seen) continue;
      if (isFree) return;
      hasTimedOut = Atomics.wait(cell, 0, next, CHECK_INTERVAL) === "timed-out";
    }
  }
}
