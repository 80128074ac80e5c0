/**
 * An array larger than this is replaced once it is mostly empty, to free a big message's memory.
 */
const KEPT_CAPACITY = 1 << 20;

/**
 * Bytes that are added at the end and taken from the front, each in amortized constant time. It
 * copies what it is given: a chunk of one byte from a socket can hold on to 64 KiB.
 */
export class ByteBuffer {
  #array = new Uint8Array(0);
  #start = 0;
  #end = 0;

  get length(): number {
    return this.#end - this.#start;
  }

  /** A view, valid until the next `append`. */
  get bytes(): Uint8Array<ArrayBuffer> {
    return this.#array.subarray(this.#start, this.#end);
  }

  append(chunk: Uint8Array): void {
    if (this.#end + chunk.length > this.#array.length) this.#makeRoom(chunk.length);
    this.#array.set(chunk, this.#end);
    this.#end += chunk.length;
  }

  /** Drops the first `count` bytes. */
  skip(count: number): void {
    this.#start += count;
  }

  #makeRoom(extra: number): void {
    const { bytes } = this;
    const wanted = 2 * bytes.length + extra;
    const capacity = this.#array.length;
    if (wanted > capacity || capacity > Math.max(KEPT_CAPACITY, 4 * wanted)) {
      this.#array = new Uint8Array(wanted);
      this.#array.set(bytes);
    } else {
      this.#array.copyWithin(0, this.#start, this.#end);
    }
    this.#start = 0;
    this.#end = bytes.length;
  }
}
