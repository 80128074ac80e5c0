import type { Item } from "./_item.ts";

const PUSHED = 0;
const POPPED = 1;
const IS_FULL = 2;
const IS_CLOSED = 3;
const HEADER_BYTES = 32;
/** A slot starts with the length of its bytes, padded so that they are aligned for a quick copy. */
const LENGTH_BYTES = 8;
/** In place of a length. The smallest slot has room for a number. */
const NUMBER = 2 ** 31 - 1;

/** An odd number of cache lines, so that the starts of the slots do not compete for a few. */
const slotBytes = (maxItemSize: number) => 64 * (Math.ceil((LENGTH_BYTES + maxItemSize) / 64) | 1);

/** The items and the watermarks of a ThreadChannel. Its user holds the lock. */
export class SharedRing {
  readonly #state: Float64Array<SharedArrayBuffer>;
  readonly #view: DataView<SharedArrayBuffer>;
  readonly #bytes: Uint8Array<SharedArrayBuffer>;
  readonly #firstSlot: number;
  readonly #slotBytes: number;

  static bytes(upperBound: number, maxItemSize: number): number {
    return HEADER_BYTES + upperBound * slotBytes(maxItemSize);
  }

  constructor(
    memory: SharedArrayBuffer,
    byteOffset: number,
    private readonly upperBound: number,
    private readonly lowerBound: number,
    maxItemSize: number,
  ) {
    this.#state = new Float64Array(memory, byteOffset, HEADER_BYTES / 8);
    this.#view = new DataView(memory);
    this.#bytes = new Uint8Array(memory);
    this.#firstSlot = byteOffset + HEADER_BYTES;
    this.#slotBytes = slotBytes(maxItemSize);
  }

  get size(): number {
    return this.#state[PUSHED] - this.#state[POPPED];
  }

  /** How many pushes it would take now: none from the upper bound until down at the lower one. */
  get room(): number {
    return this.#state[IS_FULL] === 1 ? 0 : this.upperBound - this.size;
  }

  get isClosed(): boolean {
    return this.#state[IS_CLOSED] === 1;
  }

  close(): void {
    this.#state[IS_CLOSED] = 1;
  }

  /** There is room, and the item is not too large. */
  put(item: Item): void {
    const slot = this.#slotOf(this.#state[PUSHED]);
    const start = slot + LENGTH_BYTES;
    if (typeof item === "number") {
      this.#view.setFloat64(start, item);
      this.#view.setInt32(slot, NUMBER);
    } else {
      this.#bytes.set(item, start);
      this.#view.setInt32(slot, item.length);
    }
    this.#state[PUSHED]++;
    if (this.size === this.upperBound) this.#state[IS_FULL] = 1;
  }

  /** It is not empty. */
  take(): Item {
    const slot = this.#slotOf(this.#state[POPPED]);
    const start = slot + LENGTH_BYTES;
    const length = this.#view.getInt32(slot);
    const item = length === NUMBER
      ? this.#view.getFloat64(start)
      : this.#bytes.slice(start, start + length);
    if (this.size - 1 <= this.lowerBound) this.#state[IS_FULL] = 0;
    this.#state[POPPED]++;
    return item;
  }

  #slotOf(count: number): number {
    return this.#firstSlot + count % this.upperBound * this.#slotBytes;
  }
}
