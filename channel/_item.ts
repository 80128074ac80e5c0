// A value as a ThreadChannel keeps it.
import { show } from "../_internal/check.ts";
import { deserialize, fromBytes, serializeToBytes } from "../service/threads/mod.ts";

/** A number, for which every slot has room whatever `maxItemSize` is, or a serialized value. */
export type Item = number | Uint8Array;

const messageOf = (cause: unknown) => cause instanceof Error ? cause.message : show(cause);

/** Throws if the value cannot be cloned, or takes more than `maxSize` bytes. */
export function encode(value: unknown, maxSize: number): Item {
  if (typeof value === "number") return value;
  let bytes;
  try {
    bytes = serializeToBytes(value);
  } catch (cause) {
    const what = "Cannot push to ThreadChannel: the value must be cloneable";
    throw new TypeError(`${what}, but ${messageOf(cause)}`, { cause });
  }
  if (bytes.length <= maxSize) return bytes;
  throw new RangeError(
    `Cannot push to ThreadChannel: the value takes ${bytes.length} bytes, and maxItemSize is ` +
      `${maxSize}; raise maxItemSize, or push it in parts`,
  );
}

/** Throws if this thread cannot make the value, as when it has no memory left for a buffer. */
export function decode(item: Item): unknown {
  if (typeof item === "number") return item;
  try {
    return deserialize(fromBytes(item));
  } catch (cause) {
    const what = "Cannot pop from ThreadChannel: the value cannot be read, and is dropped";
    throw new TypeError(`${what}: ${messageOf(cause)}`, { cause });
  }
}
