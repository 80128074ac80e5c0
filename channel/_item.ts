// A value as a ThreadChannel keeps it: a number, JSON text where that is exact, or else V8's
// serialization.
import { Deserializer, Serializer } from "node:v8";
import { show } from "../_internal/check.ts";
import { isBuiltIn, scan } from "../service/threads/_graph.ts";
import { pack, type Parcel, unpack } from "../service/threads/_parcel.ts";
import { fromText, toText } from "../service/threads/_text.ts";

export type Item = number | string | Uint8Array;

/** The serializer would turn any other into an empty object. */
function checkBuiltIn(object: object): boolean {
  if (isBuiltIn(object)) return true;
  throw new TypeError(`${show(object)} could not be cloned.`);
}

function serialize(value: unknown): Uint8Array {
  const { values, forms } = pack([value]);
  if (forms.some((form) => "shared" in form)) {
    throw new TypeError("a Thread* object travels only as a task's argument or result.");
  }
  scan(values, checkBuiltIn);
  const serializer = new Serializer();
  serializer.writeHeader();
  serializer.writeValue({ values, forms });
  return serializer.releaseBuffer();
}

/** Throws if the value cannot be cloned, or takes more than `maxSize` bytes. */
export function encode(value: unknown, maxSize: number): Item {
  if (typeof value === "number") return value;
  let item;
  try {
    item = toText(value) ?? serialize(value);
  } catch (cause) {
    const why = cause instanceof Error ? cause.message : show(cause);
    throw new TypeError(`Cannot push to ThreadChannel: the value must be cloneable, but ${why}`, {
      cause,
    });
  }
  // A UTF-16 unit takes three bytes at most, so most texts need no counting.
  if (3 * item.length <= maxSize) return item;
  const size = typeof item === "string" ? new TextEncoder().encode(item).length : item.length;
  if (size <= maxSize) return item;
  throw new RangeError(
    `Cannot push to ThreadChannel: the value takes ${size} bytes, and maxItemSize is ${maxSize}; ` +
      "raise maxItemSize, or push it in parts",
  );
}

export function decode(item: Item): unknown {
  if (typeof item === "number") return item;
  if (typeof item === "string") return fromText(item);
  const deserializer = new Deserializer(item);
  deserializer.readHeader();
  return unpack(deserializer.readValue() as Parcel)[0];
}
