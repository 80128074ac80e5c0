import { checkInteger } from "../service/_check.ts";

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

/** Random, so that nobody can prepare keys that fall together. */
export function randomSeed(): number {
  return crypto.getRandomValues(new Int32Array(1))[0];
}

/** An unsigned 32-bit hash. */
export function hashOf(key: string, seed: number): number {
  let hash = seed ^ key.length;
  for (let index = 0; index < key.length; index++) {
    hash = Math.imul(hash ^ key.charCodeAt(index), 0x9e3779b1);
    hash = (hash ^ hash >>> 15) + seed | 0;
  }
  hash = Math.imul(hash, 0x85ebca6b);
  return (hash ^ hash >>> 16) >>> 0;
}
