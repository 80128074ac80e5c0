/** The upper end of the first bucket, in milliseconds. */
const SMALLEST = 0.01;
/** Each bucket ends 4.4% above the one before, and the last at about ten minutes. */
const BUCKETS_PER_DOUBLING = 16;
const BUCKETS = 26 * BUCKETS_PER_DOUBLING;

export const STATISTICS = ["min", "max", "mean", "stddev", "p50", "p90", "p99"] as const;

/** Samples of the event loop's delay, in constant space however long nobody collects them. */
export class DelaySummary {
  readonly #buckets = new Uint32Array(BUCKETS);
  #count = 0;
  #sum = 0;
  #sumOfSquares = 0;
  #min = Infinity;
  #max = 0;

  add(delay: number): void {
    const bucket = Math.ceil(Math.log2(delay / SMALLEST) * BUCKETS_PER_DOUBLING);
    this.#buckets[Math.min(Math.max(bucket, 0), BUCKETS - 1)]++;
    this.#count++;
    this.#sum += delay;
    this.#sumOfSquares += delay * delay;
    this.#min = Math.min(this.#min, delay);
    this.#max = Math.max(this.#max, delay);
  }

  /** In milliseconds. Undefined if there has been no sample. */
  statistics(): Record<typeof STATISTICS[number], number> | undefined {
    if (this.#count === 0) return undefined;
    const mean = this.#sum / this.#count;
    return {
      min: this.#min,
      max: this.#max,
      mean,
      stddev: Math.sqrt(Math.max(0, this.#sumOfSquares / this.#count - mean * mean)),
      p50: this.#percentile(0.5),
      p90: this.#percentile(0.9),
      p99: this.#percentile(0.99),
    };
  }

  #percentile(share: number): number {
    let left = Math.ceil(this.#count * share);
    const bucket = this.#buckets.findIndex((count) => (left -= count) <= 0);
    return Math.min(this.#max, SMALLEST * 2 ** (bucket / BUCKETS_PER_DOUBLING));
  }
}
