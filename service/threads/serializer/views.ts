// Typed arrays, DataViews and Node's Buffers.
import { Buffer } from "node:buffer";

type ViewClass = new (buffer: ArrayBufferLike, offset: number, length?: number) => ArrayBufferView;

/** A view's kind is its place in this list. */
const NAMES = [
  "Buffer",
  "DataView",
  "Uint8Array",
  "Uint8ClampedArray",
  "Int8Array",
  "Uint16Array",
  "Int16Array",
  "Uint32Array",
  "Int32Array",
  "Float16Array",
  "Float32Array",
  "Float64Array",
  "BigUint64Array",
  "BigInt64Array",
];
export const NODE_BUFFER: number = NAMES.indexOf("Buffer");

const TYPED_ARRAY = Object.getPrototypeOf(Uint8Array.prototype);

/** The built-in class of a view, whatever its own class is called. */
export function kindOfView(view: ArrayBufferView): number {
  if (Buffer.isBuffer(view)) return NODE_BUFFER;
  return NAMES.indexOf(Reflect.get(TYPED_ARRAY, Symbol.toStringTag, view) ?? "DataView");
}

/**
 * The length to create the view with. It is undefined for one that follows the size of its buffer.
 * JavaScript does not tell which do, so any that reaches the end of such a buffer is taken to.
 */
export function lengthOfView(view: ArrayBufferView): number | undefined {
  const buffer = view.buffer as ArrayBufferLike & { resizable?: boolean; growable?: boolean };
  const reachesEnd = view.byteOffset + view.byteLength === buffer.byteLength;
  if (reachesEnd && (buffer.resizable || buffer.growable)) return undefined;
  return view.byteLength / ((view as Partial<Uint8Array>).BYTES_PER_ELEMENT ?? 1);
}

export function createView(
  kind: number,
  buffer: ArrayBufferLike,
  offset: number,
  length: number | undefined,
): ArrayBufferView {
  if (kind === NODE_BUFFER) return Buffer.from(buffer, offset, length);
  return new (Reflect.get(globalThis, NAMES[kind]) as ViewClass)(buffer, offset, length);
}
