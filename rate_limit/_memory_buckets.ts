import { hashOf, randomSeed } from "../_internal/hash.ts";
import { Heap, type HeapNode } from "../_internal/heap.ts";
import { type BucketRule, shareOf } from "./_bucket_rule.ts";
import type { Buckets } from "./_buckets.ts";

/** A longer key is kept as its start and a hash, so that its length costs no memory. */
const LONGEST_KEY = 128;
/** An idle bucket is kept this long unless its place is needed, as its key may well return. */
const LINGER = 1000;
/** More than a call can add, so that idle buckets go faster than new ones come. */
const DROPS_PER_CALL = 8;

class Bucket {
  node!: HeapNode<Bucket>;
  constructor(readonly key: string, public used: number, public at: number) {}
}

/**
 * At most `maxKeys` buckets, of which only idle ones are ever dropped. A key that finds no place
 * uses an overflow bucket, which it shares with the keys of the same hash.
 */
export class MemoryBuckets implements Buckets {
  readonly isShared = false;
  readonly #rule: BucketRule;
  readonly #maxKeys: number;
  readonly #seeds = [randomSeed(), randomSeed()];
  readonly #buckets = new Map<string, Bucket>();
  /** Ranked no later than the time when each is idle. A rank is corrected once it comes up. */
  #byIdleTime = new Heap<Bucket>();
  #dropAt = Infinity;
  /** `used` and `at` of each overflow bucket; made when the first key finds no place. */
  #overflow: Float64Array | undefined;

  constructor(rule: BucketRule, maxKeys: number) {
    this.#rule = rule;
    this.#maxKeys = maxKeys;
  }

  take(key: string, now: number, least: number, most: number): number {
    if (now >= this.#dropAt) this.#dropIdle(now);
    if (key.length > LONGEST_KEY) key = this.#shorten(key);
    const bucket = this.#buckets.get(key);
    if (bucket === undefined) return this.#takeAsNew(key, now, least, most);
    const used = this.#rule.usedAt(bucket.used, bucket.at, now);
    const room = this.#rule.burst - used;
    const taken = shareOf(room, least, most);
    if (taken > 0) {
      bucket.used = used + taken;
      bucket.at = Math.max(bucket.at, now);
    }
    return room;
  }

  reset(key: string, now: number): void {
    const bucket = this.#buckets.get(key.length > LONGEST_KEY ? this.#shorten(key) : key);
    if (bucket === undefined) return;
    bucket.used = 0;
    bucket.at = now;
    this.#byIdleTime.remove(bucket.node);
    this.#rank(bucket);
  }

  clear(): void {
    this.#buckets.clear();
    this.#byIdleTime = new Heap();
    this.#overflow = undefined;
  }

  #takeAsNew(key: string, now: number, least: number, most: number): number {
    // The key may have spent from its overflow bucket, so a bucket of its own starts from there.
    const overflow = this.#overflow;
    const isCrowded = overflow !== undefined || this.#buckets.size >= this.#maxKeys;
    const index = isCrowded ? 2 * (hashOf(key, this.#seeds[0]) % this.#maxKeys) : 0;
    const used = overflow ? this.#rule.usedAt(overflow[index], overflow[index + 1], now) : 0;
    const room = this.#rule.burst - used;
    const taken = shareOf(room, least, most);
    if (taken === 0) return room;
    if (this.#makePlace(now)) {
      const bucket = new Bucket(ownCopy(key), used + taken, now);
      this.#buckets.set(bucket.key, bucket);
      this.#rank(bucket);
    } else {
      this.#overflow ??= new Float64Array(2 * this.#maxKeys);
      this.#overflow[index] = used + taken;
      this.#overflow[index + 1] = now;
    }
    return room;
  }

  #shorten(key: string): string {
    const hash = this.#seeds.map((seed) => hashOf(key, seed)).join();
    // One longer than any key that is kept whole, so that it equals none of them.
    return key.slice(0, LONGEST_KEY + 1 - hash.length) + hash;
  }

  #idleTime(bucket: Bucket): number {
    return bucket.at + this.#rule.timeFor(bucket.used);
  }

  #rank(bucket: Bucket): void {
    bucket.node = this.#byIdleTime.add(this.#idleTime(bucket), bucket);
    this.#dropAt = Math.min(this.#dropAt, bucket.node.rank + LINGER);
  }

  #makePlace(now: number): boolean {
    while (this.#buckets.size >= this.#maxKeys) {
      if (!this.#reviewFirst(now)) return false;
    }
    return true;
  }

  #dropIdle(now: number): void {
    for (let n = 0; n < DROPS_PER_CALL && this.#reviewFirst(now - LINGER); n++);
    this.#dropAt = (this.#byIdleTime.first?.rank ?? Infinity) + LINGER;
  }

  /** Drops the first bucket if it was idle at `time`, or ranks it anew. False if none can be. */
  #reviewFirst(time: number): boolean {
    if ((this.#byIdleTime.first?.rank ?? Infinity) > time) return false;
    const bucket = this.#byIdleTime.shift()!;
    if (this.#idleTime(bucket) <= time) this.#buckets.delete(bucket.key);
    else this.#rank(bucket);
    return true;
  }
}

/** V8 keeps a substring of 13 characters or more as a view, which pins the text it was cut from. */
function ownCopy(key: string): string {
  return key.length < 13 ? key : JSON.parse(JSON.stringify(key));
}
