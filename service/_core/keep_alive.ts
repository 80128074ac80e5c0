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

/** Holds that count together, and only while the group is enabled. */
export class HoldGroup {
  #holds = 0;
  #isEnabled = true;

  /** Says whether anything is left that could end what the holds wait for. */
  enable(isEnabled: boolean): void {
    this.#update(this.#holds, isEnabled);
  }

  count(change: 1 | -1): void {
    this.#update(this.#holds + change, this.#isEnabled);
  }

  #update(holds: number, isEnabled: boolean): void {
    const wasHeld = this.#holds > 0 && this.#isEnabled;
    this.#holds = holds;
    this.#isEnabled = isEnabled;
    if (wasHeld !== (holds > 0 && isEnabled)) realClock.ref(wasHeld ? -1 : 1);
  }
}

/** The group of the holds that always count. */
export const ALWAYS: HoldGroup = new HoldGroup();

/** Keeps the process, or the worker thread, alive until it is released. */
export class ProcessHold {
  #isHeld = false;

  constructor(private readonly group: HoldGroup = ALWAYS) {}

  /** Takes or releases the hold. Neither counts, so a repeat does nothing. */
  set(isHeld: boolean): void {
    if (isHeld !== this.#isHeld) this.group.count(isHeld ? 1 : -1);
    this.#isHeld = isHeld;
  }
}
