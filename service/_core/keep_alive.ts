// What keeps the process alive is decided in one place. Weft's workers are unreferenced, and
// `Atomics.waitAsync` holds nothing, so the one handle that Weft shows the runtime is the native
// timer of the real clock. It is referenced while any of these exists:
//
// - a timer that has not been unreferenced, such as that of a sleep or a timeout;
// - a wait that something unknown to the runtime can end (`WaitTarget.keepsAlive`);
// - a hold by something that is no wait, such as running threads.
//
// The first two end when the wait's fiber has outlived `stop()`; see `Wait.unref`.
import { realClock } from "./real_clock.ts";

/** Keeps the process, or the worker thread, alive until it is released. */
export class ProcessHold {
  #isHeld = false;

  /** Takes or releases the hold. Neither counts, so a repeat does nothing. */
  set(isHeld: boolean): void {
    if (isHeld !== this.#isHeld) realClock.ref(isHeld ? 1 : -1);
    this.#isHeld = isHeld;
  }
}
