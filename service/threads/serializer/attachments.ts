// The part of a serialized value that is not bytes, and the buffers that move with it.
import { Buffer } from "node:buffer";
import { show } from "../../../_internal/check.ts";
import type { SharedDescriptor } from "../shared/registry.ts";
import { fromBytes, MAX_INLINE, NONE, type Serialized } from "./format.ts";

/** Below this size, a string or buffer is copied more quickly than it is attached. */
const MIN_ATTACHED = 4096;
/** Text beyond ASCII is slow to encode, so each of its characters counts as this many bytes. */
const NON_ASCII_WEIGHT = 4;

/** Collects the attachments of one value. Nothing is taken from the caller before `finish`. */
export class Attachments {
  readonly #items: unknown[] = [];
  /** Small buffers that were marked to move. They were copied, and are emptied all the same. */
  readonly #toEmpty: ArrayBuffer[] = [];
  /** For each attached ArrayBuffer, whether it moves. */
  #buffers: Map<unknown, boolean> | undefined;
  #classes: Set<string> | undefined;

  /** With `isBytesOnly` nothing can be attached, and marked buffers stay with the caller. */
  constructor(private readonly isBytesOnly: boolean) {}

  /** Whether a string or buffer of this size is better attached than added to `written` bytes. */
  suits(size: number, written: number): boolean {
    return size >= MIN_ATTACHED && written + size > MAX_INLINE && !this.isBytesOnly;
  }

  /** As `suits`, for text. */
  suitsText(text: string, written: number): boolean {
    return this.suits(NON_ASCII_WEIGHT * text.length, written) &&
      (this.suits(text.length, written) || Buffer.byteLength(text) > text.length);
  }

  /** Returns the attachment's number. `original` is what the user gave, for the error. */
  add(item: unknown, original: unknown = item): number {
    if (!this.isBytesOnly) return this.#items.push(item) - 1;
    throw new TypeError(
      `${show(original)} cannot be copied into bytes; it travels only to and from a task`,
    );
  }

  addShared(descriptor: SharedDescriptor, original: object): number {
    (this.#classes ??= new Set()).add(descriptor.type);
    return this.add(descriptor, original);
  }

  addBuffer(buffer: ArrayBuffer, moves: boolean): number {
    const item = moves ? buffer : copyOf(buffer);
    (this.#buffers ??= new Map()).set(item, moves);
    return this.add(item);
  }

  emptyAfterwards(buffer: ArrayBuffer): void {
    if (!this.isBytesOnly) this.#toEmpty.push(buffer);
  }

  /** Returns a function that takes back all that is added from now on. */
  checkpoint(): () => void {
    const [items, toEmpty] = [this.#items.length, this.#toEmpty.length];
    return () => {
      this.#items.length = items;
      this.#toEmpty.length = toEmpty;
    };
  }

  /** The whole value has been accepted, so the marked buffers can now be taken from the caller. */
  finish(bytes: Uint8Array): Serialized {
    for (const buffer of this.#toEmpty) move(buffer);
    if (this.#items.length === 0) return fromBytes(bytes);
    const owned: ArrayBuffer[] = [];
    const attachments = this.#items.map((item) => {
      const moves = this.#buffers?.get(item);
      if (moves === undefined) return item;
      owned.push(moves ? move(item as ArrayBuffer) : item as ArrayBuffer);
      return owned.at(-1);
    });
    return { bytes, attachments, owned, classes: this.#classes ? [...this.#classes] : NONE };
  }
}

function copyOf(buffer: ArrayBuffer): ArrayBuffer {
  // Unlike `slice` of an ArrayBuffer, this does not fill the copy with zeros first.
  return buffer.resizable ? structuredClone(buffer) : new Uint8Array(new Uint8Array(buffer)).buffer;
}

function move(buffer: ArrayBuffer): ArrayBuffer {
  try {
    return buffer.transfer();
  } catch {
    // It cannot be detached, as the memory of a WebAssembly instance cannot.
    return copyOf(buffer);
  }
}
