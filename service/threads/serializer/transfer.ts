import { mismatch } from "../../../_internal/check.ts";
import { isUntransferable } from "../../../_internal/runtime/sharing.ts";

const marked = new WeakSet<object>();

/**
 * Marks a buffer to be moved, not copied, when it is next sent as or in an argument or result. It
 * is then empty on this thread. For a view, the whole buffer under it moves. A small Node Buffer
 * lies in a pool with others, so its bytes are copied and it stays as it is.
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
  const buffer = ArrayBuffer.isView(value) ? value.buffer : value;
  if (buffer === value && !(value instanceof ArrayBuffer)) {
    throw new TypeError(mismatch("transfer", "value", "an ArrayBuffer or a view of one", value));
  }
  if (!isUntransferable(value)) marked.add(buffer);
  return value;
}

export function isMarkedToMove(buffer: ArrayBufferLike): boolean {
  return marked.has(buffer);
}

/** Whether the buffer was to be moved. A mark counts for one sending. */
export function takeMark(buffer: ArrayBuffer): boolean {
  return marked.delete(buffer);
}
