const MAX_SKIPS = 256;

/**
 * Decides whether to try a shortcut that costs time when it fails, such as spinning for a thread
 * that may have no core. Each failure doubles the number of chances that are then let go.
 */
export class Gamble {
  #penalty = 0;
  #skips = 0;

  isWorthTrying(): boolean {
    if (this.#skips === 0) return true;
    this.#skips--;
    return false;
  }

  note(hasPaid: boolean): void {
    if (hasPaid) return void (this.#penalty >>= 1);
    this.#skips = this.#penalty;
    this.#penalty = Math.min(2 * this.#penalty + 1, MAX_SKIPS);
  }
}
