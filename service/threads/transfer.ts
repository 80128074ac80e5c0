import { mismatch } from "../../_internal/check.ts";

const marked = new WeakSet<ArrayBufferLike>();

/**
 * Marks a buffer to be moved, not copied, when it is next sent as or in an argument or result. It
 * is then empty on this thread. For a view, the whole buffer under it moves.
 *
 * ```ts
 * import { Service, transfer } from "@weft/weft";
 *
 * await using service = new Service();
 * const bytes = new Uint8Array([1, 2, 3]);
 * const reversed = await service.async((bytes) => transfer(bytes.reverse()), transfer(bytes));
 * console.log(bytes.length, reversed); // 0 Uint8Array(3) [ 3, 2, 1 ]
 * ```
 */
export function transfer<T extends ArrayBuffer | ArrayBufferView>(value: T): T {
  const buffer = bufferOf(value);
  if (buffer === undefined) {
    throw new TypeError(mismatch("transfer", "value", "an ArrayBuffer or a view of one", value));
  }
  marked.add(buffer);
  return value;
}

export function bufferOf(value: unknown): ArrayBufferLike | undefined {
  if (value instanceof ArrayBuffer) return value;
  return ArrayBuffer.isView(value) ? value.buffer : undefined;
}

/** Whether the buffer is to be moved. A mark counts for one sending. */
export function takeMark(buffer: ArrayBuffer): boolean {
  return marked.delete(buffer);
}
