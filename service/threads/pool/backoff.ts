const MAX_SKIPS = 256;

/**
 * Exponential backoff for a shortcut that costs time when it fails, such as spinning for a thread
 * that may have no core. Each failure doubles the number of times that it is then skipped.
 */
export class Backoff {
  #penalty = 0;
  #skips = 0;

  shouldTry(): boolean {
    if (this.#skips === 0) return true;
    this.#skips--;
    return false;
  }

  record(hasSucceeded: boolean): void {
    if (hasSucceeded) return void (this.#penalty >>= 1);
    this.#skips = this.#penalty;
    this.#penalty = Math.min(2 * this.#penalty + 1, MAX_SKIPS);
  }
}
