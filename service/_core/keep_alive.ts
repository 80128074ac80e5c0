// What keeps the process alive is decided here and nowhere else. Weft's workers are unreferenced,
// and `Atomics.waitAsync` holds nothing, so the one handle that Weft shows the runtime is the native
// timer of the real clock. That timer is referenced while a timer is set or a hold is taken.
import { realClock, type Timer } from "./clock.ts";

/** Keeps the process, or the worker thread, alive until it is released. */
export class ProcessHold {
  /** A hold is a timer that never fires. */
  #timer: Timer | undefined;

  /** Takes or releases the hold. Neither counts, so a repeat does nothing. */
  set(isHeld: boolean): void {
    if (isHeld) this.#timer ??= realClock.setTimer(Number.MAX_VALUE, () => {});
    else if (this.#timer !== undefined) {
      realClock.clearTimer(this.#timer);
      this.#timer = undefined;
    }
  }
}
