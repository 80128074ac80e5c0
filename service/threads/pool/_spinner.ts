/** In milliseconds: about what it costs to block and be woken. */
const SPIN = 0.04;
const MAX_SKIPS = 256;

/**
 * Decides whether to spin for the other thread before blocking. Spinning halves the time of a short
 * task, but is wasted on a long one, and does harm when both threads have to share a core. So each
 * spin in vain doubles the number of chances that are then let go.
 */
export class Spinner {
  #penalty = 0;
  #skips = 0;

  /** The time until which to spin, or 0. */
  begin(): number {
    if (this.#skips === 0) return performance.now() + SPIN;
    this.#skips--;
    return 0;
  }

  succeeded(): void {
    this.#penalty >>= 1;
  }

  failed(): void {
    this.#skips = this.#penalty;
    this.#penalty = Math.min(2 * this.#penalty + 1, MAX_SKIPS);
  }
}
