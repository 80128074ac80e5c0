// The fast way between threads. A structured clone costs tens of microseconds, so small values
// that JSON gives back unchanged go through shared memory as JSON text.
import { Buffer } from "node:buffer";

const MAX_VALUES = 256;
const MAX_STRING = 1 << 16;

let budget = 0;

/** The value as text, or undefined if it is large or JSON would not give the same value back. */
export function toText(value: unknown): string | undefined {
  if (value === undefined) return "";
  budget = MAX_VALUES;
  return isPlain(value, []) ? JSON.stringify(value) : undefined;
}

export function fromText(text: string): unknown {
  return text === "" ? undefined : JSON.parse(text);
}

function isPlain(value: unknown, seen: object[]): boolean {
  if (--budget < 0) return false;
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value === "string") return value.length <= MAX_STRING;
  if (typeof value !== "object") return typeof value === "boolean";
  if (value === null) return true;
  // JSON would turn an object that occurs twice into two.
  if (seen.includes(value)) return false;
  seen.push(value);
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Array.prototype) {
    const array = value as unknown[];
    // With a hole, an item is undefined; with a named property, there are more values than items.
    for (let i = 0; i < array.length; i++) if (!isPlain(array[i], seen)) return false;
    return Object.values(array).length === array.length;
  }
  if (prototype !== Object.prototype) return false;
  for (const key in value) {
    if (!isPlain((value as Record<string, unknown>)[key], seen)) return false;
  }
  return true;
}

const encoder = new TextEncoder();
/** Up to this length a loop is quicker than a call into the runtime. */
const SHORT = 48;

/** Shared memory that holds texts from `toText`, which have no lone surrogate for UTF-8 to lose. */
export class TextMemory {
  readonly bytes: Uint8Array<SharedArrayBuffer>;
  readonly #buffer: Buffer;

  constructor(memory: SharedArrayBuffer) {
    this.bytes = new Uint8Array(memory);
    this.#buffer = Buffer.from(memory);
  }

  /** The number of bytes written, or -1 if `room` is too little. */
  write(text: string, start: number, room: number): number {
    const { bytes } = this;
    if (text.length > room) return -1;
    if (text.length <= SHORT) {
      let allBits = 0;
      for (let i = 0; i < text.length; i++) allBits |= bytes[start + i] = text.charCodeAt(i);
      if (allBits < 0x80) return text.length;
    }
    const { read, written } = encoder.encodeInto(text, bytes.subarray(start, start + room));
    return read === text.length ? written : -1;
  }

  read(start: number, length: number): string {
    return this.#buffer.toString("utf8", start, start + length);
  }
}
