const MIN_CAPACITY = 8;
/** Below this a ring is not worth shrinking, and a queue that fills and drains would thrash. */
const KEPT_CAPACITY = 1024;

/** A first-in, first-out ring that gives its memory back as it drains. */
export class Deque<T> {
  #ring: (T | undefined)[] = new Array(MIN_CAPACITY);
  #head = 0;
  size = 0;

  push(value: T): void {
    if (this.size === this.#ring.length) this.#resize(this.size * 2);
    this.#ring[(this.#head + this.size++) & (this.#ring.length - 1)] = value;
  }

  get first(): T | undefined {
    return this.#ring[this.#head];
  }

  /** The oldest value, or undefined when empty. Check `size` where undefined is a value. */
  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const ring = this.#ring;
    const value = ring[this.#head];
    ring[this.#head] = undefined;
    this.#head = (this.#head + 1) & (ring.length - 1);
    if (--this.size < ring.length >> 3 && ring.length > KEPT_CAPACITY) {
      this.#resize(ring.length >> 2);
    }
    return value;
  }

  #resize(capacity: number): void {
    const old = this.#ring;
    const ring = new Array(capacity).fill(undefined);
    for (let i = 0; i < this.size; i++) ring[i] = old[(this.#head + i) & (old.length - 1)];
    this.#ring = ring;
    this.#head = 0;
  }
}
