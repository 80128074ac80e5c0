// Numbers and text as bytes.
import { Buffer } from "node:buffer";
import { LATIN1, UTF16, UTF8 } from "./format.ts";

/** Small values share a chunk, because making an ArrayBuffer costs more than serializing one. */
const CHUNK = 16_384;
const MAX_KEPT = 16 * CHUNK;
/** Up to this length, a loop over the characters is quicker than a call into the runtime. */
const SHORT_TO_WRITE = 64;
const SHORT_TO_READ = 12;
/** From this length a block is aligned. */
const LONG = 256;
const MAX_VARINT_BYTES = 8;
/** The hexadecimal digits in one limb of a bigint. So many always make a safe integer. */
const LIMB_DIGITS = 12;

/**
 * Sequences and long blocks start at a multiple of this. V8 copies to and from shared memory a
 * byte at a time unless both sides are aligned, which is ten times as slow.
 */
const ALIGNMENT = 8;
const align = (offset: number) => Math.ceil(offset / ALIGNMENT) * ALIGNMENT;

const encoder = new TextEncoder();
const float = new Float64Array(1);
const floatBytes = new Uint8Array(float.buffer);

function bufferOver({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}

/** Writes one sequence of bytes after another. */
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

  /** Ends the sequence. One that `isBorrowed` is overwritten by the next. */
  finish(isBorrowed: boolean): Uint8Array {
    const finished = this.#bytes.subarray(this.#start, this.#end);
    this.#start = this.#end = isBorrowed ? this.#start : align(this.#end);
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

  /** A bigint that is not negative, as limbs from the lowest up. Shifting would be quadratic. */
  magnitude(value: bigint): void {
    const hex = value.toString(16);
    this.varint(Math.ceil(hex.length / LIMB_DIGITS));
    for (let end = hex.length; end > 0; end -= LIMB_DIGITS) {
      this.varint(parseInt(hex.substring(end - LIMB_DIGITS, end), 16));
    }
  }

  /**
   * The tag of the narrowest encoding, the length in bytes, and the bytes. Text that is the whole
   * sequence (`isWhole`) gives zero as its length, so that it takes no more than it would as JSON.
   */
  text(text: string, isWhole = false): void {
    const start = this.length;
    const { length } = text;
    this.#header(LATIN1, length, isWhole);
    if (this.#tryLatin1(text)) return;
    this.length = start;
    if (length < SHORT_TO_WRITE && this.#tryShortUtf8(text, isWhole)) return;
    this.length = start;
    // UTF-8 would lose a lone surrogate.
    const size = text.isWellFormed() ? Buffer.byteLength(text) : Infinity;
    if (size <= 2 * length) {
      this.#header(UTF8, size, isWhole);
      this.#end += encoder.encodeInto(text, this.#bytes.subarray(this.#end)).written;
      return;
    }
    this.#header(UTF16, 2 * length, isWhole);
    const bytes = this.#bytes;
    for (let i = 0, at = this.#end; i < length; i++) {
      const code = text.charCodeAt(i);
      bytes[at++] = code;
      bytes[at++] = code >> 8;
    }
    this.#end += 2 * length;
  }

  #header(tag: number, size: number, isWhole: boolean): void {
    this.byte(tag);
    this.varint(isWhole ? 0 : size);
    this.#reserve(size);
  }

  /** Deno's `Buffer.write` takes many times as long as `encodeInto`, and even as a loop. */
  #tryLatin1(text: string): boolean {
    const { length } = text;
    const bytes = this.#bytes;
    const start = this.#end;
    const isShort = length < SHORT_TO_WRITE;
    const isAscii = !isShort &&
      encoder.encodeInto(text, bytes.subarray(start, start + length)).read === length;
    // Short text is UTF-8, as in JSON, of which ASCII is the part that is Latin-1 too.
    const highest = isShort ? 0x7f : 0xff;
    for (let i = 0; !isAscii && i < length; i++) {
      const code = text.charCodeAt(i);
      if (code > highest) return false;
      bytes[start + i] = code;
    }
    this.#end += length;
    return true;
  }

  /**
   * Spares short text three calls into the runtime. False if it has a surrogate, or would be
   * shorter as UTF-16. Its size is then below 128, so the byte kept for that is enough.
   */
  #tryShortUtf8(text: string, isWhole: boolean): boolean {
    this.#header(UTF8, 0, isWhole);
    this.#reserve(3 * text.length);
    const bytes = this.#bytes;
    const start = this.#end;
    let at = start;
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i);
      if (code < 0x80) {
        bytes[at++] = code;
        continue;
      }
      if (code >= 0xd800 && code < 0xe000) return false;
      if (code < 0x800) bytes[at++] = 0xc0 | code >> 6;
      else {
        bytes[at++] = 0xe0 | code >> 12;
        bytes[at++] = 0x80 | code >> 6 & 0x3f;
      }
      bytes[at++] = 0x80 | code & 0x3f;
    }
    if (at - start > 2 * text.length) return false;
    if (!isWhole) bytes[start - 1] = at - start;
    this.#end = at;
    return true;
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

  magnitude(): bigint {
    let count = this.varint();
    if (count === 1) return BigInt(this.varint());
    let hex = "";
    while (count-- > 0) hex = this.varint().toString(16).padStart(LIMB_DIGITS, "0") + hex;
    return BigInt(`0x${hex}`);
  }

  /** A view of the bytes, not a copy. */
  block(): Uint8Array {
    const length = this.varint();
    if (length >= LONG) this.#at = align(this.#at);
    return this.#bytes.subarray(this.#at, this.#at += length);
  }

  /** The text that follows this tag. */
  text(tag: number): string {
    const isWhole = this.#at === 1;
    const size = this.varint() || (isWhole ? this.#bytes.length - this.#at : 0);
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
