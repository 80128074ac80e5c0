import { checkInteger } from "../_internal/check.ts";

/** Where a limiter in this process keeps its buckets. */
export interface Buckets {
  /** Whether other threads change them, unseen. */
  readonly isShared: boolean;
  /** Takes `shareOf(room, least, most)` in one step, and returns the room that it found. */
  take(key: string, now: number, least: number, most: number): number;
  /** Refills one bucket. */
  reset(key: string, now: number): void;
  /** Refills them all. */
  clear(): void;
}

const DEFAULT_MAX_KEYS = 100_000;
/** Half of what a Map can hold, which also counts the entries that it has yet to reclaim. */
const MOST_KEYS = 2 ** 23;

export function maxKeysOf(action: string, { maxKeys = DEFAULT_MAX_KEYS }): number {
  checkInteger(action, "maxKeys", maxKeys, 1);
  if (maxKeys <= MOST_KEYS) return maxKeys;
  throw new RangeError(
    `Cannot ${action}: maxKeys must be at most ${MOST_KEYS}, received ${maxKeys}`,
  );
}
