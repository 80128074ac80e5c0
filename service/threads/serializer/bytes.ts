// Numbers and text as bytes.
import { Buffer } from "node:buffer";
import { LATIN1, UTF16, UTF8 } from "./format.ts";

/** Small values share a chunk, because making an ArrayBuffer costs more than serializing one. */
const CHUNK = 16_384;
const MAX_KEPT = 16 * CHUNK;
/** Up to this length, a loop over the characters is quicker than a call into the runtime. */
const SHORT_TO_WRITE = 128;
const SHORT_TO_READ = 12;
/** From this length it is worth a scan to learn whether a byte for each character will do. */
const LONG = 256;
const BEYOND_LATIN1 = /[\u0100-\uffff]/;
const MAX_VARINT_BYTES = 8;

/**
 * Sequences and long blocks start at a multiple of this. V8 copies to and from shared memory a
 * byte at a time unless both sides are aligned, which is ten times as slow.
 */
const ALIGNMENT = 8;
const align = (offset: number) => Math.ceil(offset / ALIGNMENT) * ALIGNMENT;

const float = new Float64Array(1);
const floatBytes = new Uint8Array(float.buffer);

function bufferOver({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}

/** Writes one sequence of bytes after another. Those that it has finished never change. */
export class ByteWriter {
  #bytes = new Uint8Array(0);
  #start = 0;
  #end = 0;

  /** The length of the unfinished sequence. Lowering it takes bytes back. */
  get length(): number {
    return this.#end - this.#start;
  }

  set length(length: number) {
    this.#end = this.#start + length;
  }

  finish(): Uint8Array {
    const finished = this.#bytes.subarray(this.#start, this.#end);
    this.#start = this.#end = align(this.#end);
    // A chunk that grew for one large value must not outlive that value.
    if (this.#bytes.length > MAX_KEPT) this.#moveTo(new Uint8Array(0));
    return finished;
  }

  byte(value: number): void {
    this.#reserve(1);
    this.#bytes[this.#end++] = value;
  }

  /** A safe integer that is not negative, seven bits to a byte. */
  varint(value: number): void {
    this.#reserve(MAX_VARINT_BYTES);
    for (; value > 0x7f; value = Math.floor(value / 0x80)) {
      this.#bytes[this.#end++] = value & 0x7f | 0x80;
    }
    this.#bytes[this.#end++] = value;
  }

  /** A 32-bit integer, with its sign in the lowest bit so that a small one is short. */
  signed(value: number): void {
    this.varint(value < 0 ? -2 * value - 1 : 2 * value);
  }

  float(value: number): void {
    this.#reserve(8);
    const bytes = this.#bytes;
    const end = this.#end;
    float[0] = value;
    for (let i = 0; i < 8; i++) bytes[end + i] = floatBytes[i];
    this.#end += 8;
  }

  /** The bytes, after their length. */
  block(bytes: Uint8Array): void {
    this.varint(bytes.length);
    this.#reserve(ALIGNMENT + bytes.length);
    if (bytes.length >= LONG) this.#end = align(this.#end);
    this.#bytes.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  /** The tag of an encoding that suits the text, its length in bytes, and the bytes. */
  text(text: string): void {
    const { length } = text;
    if (length < SHORT_TO_WRITE && this.#tryAscii(text)) return;
    if (length >= LONG && !BEYOND_LATIN1.test(text)) {
      return this.#encode(LATIN1, "latin1", text, length);
    }
    const size = Buffer.byteLength(text);
    // UTF-8 would lose a lone surrogate.
    if (size <= 2 * length && text.isWellFormed()) this.#encode(UTF8, "utf8", text, size);
    else this.#encode(UTF16, "utf16le", text, 2 * length);
  }

  #tryAscii(text: string): boolean {
    const { length } = text;
    this.#reserve(2 + length);
    const bytes = this.#bytes;
    const start = this.#end + 2;
    for (let i = 0; i < length; i++) {
      const code = text.charCodeAt(i);
      if (code > 0x7f) return false;
      bytes[start + i] = code;
    }
    bytes[start - 2] = LATIN1;
    bytes[start - 1] = length;
    this.#end = start + length;
    return true;
  }

  #encode(tag: number, encoding: "latin1" | "utf8" | "utf16le", text: string, size: number): void {
    this.byte(tag);
    this.varint(size);
    this.#reserve(size);
    bufferOver(this.#bytes).write(text, this.#end, size, encoding);
    this.#end += size;
  }

  #reserve(size: number): void {
    if (this.#end + size <= this.#bytes.length) return;
    this.#moveTo(new Uint8Array(2 * this.length + size + CHUNK));
  }

  #moveTo(chunk: Uint8Array<ArrayBuffer>): void {
    chunk.set(this.#bytes.subarray(this.#start, this.#end));
    this.#end = this.length;
    this.#start = 0;
    this.#bytes = chunk;
  }
}

/** Reads what a ByteWriter wrote. */
export class ByteReader {
  readonly #bytes: Uint8Array;
  #buffer: Buffer | undefined;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  byte(): number {
    return this.#bytes[this.#at++];
  }

  varint(): number {
    let value = 0;
    for (let scale = 1;; scale *= 0x80) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (!(byte > 0x7f)) return value;
    }
  }

  signed(): number {
    const value = this.varint();
    return value >>> 1 ^ -(value & 1);
  }

  float(): number {
    for (let i = 0; i < 8; i++) floatBytes[i] = this.#bytes[this.#at + i];
    this.#at += 8;
    return float[0];
  }

  /** A view of the bytes, not a copy. */
  block(): Uint8Array {
    const length = this.varint();
    if (length >= LONG) this.#at = align(this.#at);
    return this.#bytes.subarray(this.#at, this.#at += length);
  }

  /** The text that follows this tag. */
  text(tag: number): string {
    const size = this.varint();
    const start = this.#at;
    const end = this.#at += size;
    if (tag === LATIN1 && size <= SHORT_TO_READ) {
      let text = "";
      for (let at = start; at < end; at++) text += String.fromCharCode(this.#bytes[at]);
      return text;
    }
    const encoding = tag === LATIN1 ? "latin1" : tag === UTF8 ? "utf8" : "utf16le";
    return (this.#buffer ??= bufferOver(this.#bytes)).toString(encoding, start, end);
  }
}
