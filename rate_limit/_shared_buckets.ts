import { hashOf, randomSeed } from "../_internal/hash.ts";
import { type BucketRule, shareOf } from "./_bucket_rule.ts";
import type { Buckets } from "./_buckets.ts";

/** With four keys to a group of 16 places on average, one group in a million overflows. */
const PLACES = 16;
const KEYS_PER_GROUP = 4;
/** One for each thread that is in the middle of a call, or died there. */
const SPARES = 256;
const BORROWED = -1;
const SEEDS = 2;

// A record is an overflow bucket and then the places, each of these three numbers.
const TAG = 0;
const USED = 1;
const AT = 2;
const BUCKET = 3;

function layoutOf(maxKeys: number) {
  const groups = maxKeys <= PLACES ? 1 : Math.ceil(maxKeys / KEYS_PER_GROUP);
  const recordLength = (1 + Math.min(maxKeys, PLACES)) * BUCKET;
  const headsAt = 4 * (SEEDS + SPARES);
  const recordsAt = headsAt + 8 * groups;
  const byteLength = recordsAt + 8 * recordLength * (groups + SPARES);
  return { groups, recordLength, headsAt, recordsAt, byteLength };
}

export function byteLengthOf(maxKeys: number): number {
  return layoutOf(maxKeys).byteLength;
}

/**
 * Buckets on shared memory, under the same policy as `MemoryBuckets`, and without a lock: no thread
 * ever waits for another, so none that is slow or dead holds up the rest.
 *
 * A key hashes to a group, whose head names the record with its buckets. A record is never changed
 * while a head names it. A writer fills in a spare one, swaps it in if the head is still what it
 * read, and keeps the old one as the spare. Heads and spares hold their record XOR the one that
 * they began with, so that zeroed memory is an empty table.
 */
export class SharedBuckets implements Buckets {
  readonly isShared = true;
  readonly #rule: BucketRule;
  readonly #seeds: number[];
  readonly #spares: Int32Array;
  /** A count of the swaps in the upper half, so that a record which comes back is noticed. */
  readonly #heads: BigUint64Array;
  readonly #records: Float64Array;
  readonly #recordLength: number;

  constructor(rule: BucketRule, maxKeys: number, memory: SharedArrayBuffer) {
    const { groups, recordLength, headsAt, recordsAt } = layoutOf(maxKeys);
    const seeds = new Int32Array(memory, 0, SEEDS);
    for (const index of seeds.keys()) Atomics.compareExchange(seeds, index, 0, randomSeed() || 1);
    this.#rule = rule;
    this.#seeds = [...seeds];
    this.#spares = new Int32Array(memory, 4 * SEEDS, SPARES);
    this.#heads = new BigUint64Array(memory, headsAt, groups);
    this.#records = new Float64Array(memory, recordsAt);
    this.#recordLength = recordLength;
  }

  take(key: string, now: number, least: number, most: number): number {
    const records = this.#records;
    const [group, tag] = this.#identify(key);
    while (true) {
      const head = Atomics.load(this.#heads, group);
      const start = this.#recordOf(group, head) * this.#recordLength;
      const own = this.#find(start, tag);
      // A key without a place is at offset 0, the overflow bucket, and a new place starts from it.
      const at = records[start + own + AT];
      const used = this.#rule.usedAt(records[start + own + USED], at, now);
      const room = this.#rule.burst - used;
      const taken = shareOf(room, least, most);
      if (taken === 0) {
        // If the head has moved, the record may have been reused while it was read.
        if (Atomics.compareExchange(this.#heads, group, head, head) === head) return room;
        continue;
      }
      const place = own || this.#findIdle(start, now);
      if (this.#replace(group, head, place, [tag, used + taken, Math.max(at, now)])) return room;
    }
  }

  reset(key: string): void {
    const [group, tag] = this.#identify(key);
    while (true) {
      const head = Atomics.load(this.#heads, group);
      const own = this.#find(this.#recordOf(group, head) * this.#recordLength, tag);
      if (this.#replace(group, head, own, own === 0 ? [] : [tag, 0, 0])) return;
    }
  }

  clear(): void {
    const empty = Array(this.#recordLength).fill(0);
    for (let group = 0; group < this.#heads.length; group++) {
      let head;
      do head = Atomics.load(this.#heads, group); while (
        head !== 0n && !this.#replace(group, head, 0, empty)
      );
    }
  }

  /** The key's group, and 53 bits that stand for it there. Keys alike in both share a bucket. */
  #identify(key: string): [group: number, tag: number] {
    const first = hashOf(key, this.#seeds[0]);
    const tag = hashOf(key, this.#seeds[1]) * 2 ** 21 + (first >>> 11);
    return [first % this.#heads.length, tag || 1];
  }

  #recordOf(group: number, head: bigint): number {
    return Number(BigInt.asUintN(32, head)) ^ group;
  }

  /** The offset of the place with this tag, or 0. */
  #find(start: number, tag: number): number {
    for (let place = BUCKET; place < this.#recordLength; place += BUCKET) {
      if (this.#records[start + place + TAG] === tag) return place;
    }
    return 0;
  }

  /** The offset of a place whose bucket has refilled, or 0. */
  #findIdle(start: number, now: number): number {
    const records = this.#records;
    for (let place = BUCKET; place < this.#recordLength; place += BUCKET) {
      const used = this.#rule.usedAt(
        records[start + place + USED],
        records[start + place + AT],
        now,
      );
      if (used === 0) return place;
    }
    return 0;
  }

  /** Swaps in a copy of the record with `values` at `offset`. False if the head has moved. */
  #replace(group: number, head: bigint, offset: number, values: number[]): boolean {
    const length = this.#recordLength;
    const old = this.#recordOf(group, head);
    for (let index = 0; index < SPARES; index++) {
      const held = Atomics.exchange(this.#spares, index, BORROWED);
      if (held === BORROWED) continue;
      const initial = this.#heads.length + index;
      const spare = held ^ initial;
      this.#records.copyWithin(spare * length, old * length, (old + 1) * length);
      for (let n = 0; n < values.length; n++) {
        this.#records[spare * length + offset + n] = values[n];
      }
      const next = ((head >> 32n) + 1n) << 32n | BigInt(spare ^ group);
      const isSwapped = Atomics.compareExchange(this.#heads, group, head, next) === head;
      Atomics.store(this.#spares, index, (isSwapped ? old : spare) ^ initial);
      return isSwapped;
    }
    throw new Error(`Cannot use ThreadRateLimiter: over ${SPARES} threads are inside it at once`);
  }
}
