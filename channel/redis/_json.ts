import { mismatch } from "../../_internal/check.ts";

/**
 * A replacer for `JSON.stringify` that throws for values that JSON would silently change or drop.
 */
function rejectNonJson(this: unknown, key: string, value: unknown): unknown {
  const isLost = typeof value === "object"
    ? value instanceof Map || value instanceof Set || value instanceof Error ||
      value instanceof RegExp ||
      value instanceof ArrayBuffer || ArrayBuffer.isView(value)
    : typeof value === "number"
    ? !Number.isFinite(value)
    : typeof value === "function" || typeof value === "symbol" || typeof value === "bigint";
  // An undefined field reads the same when it is left out, but in an array it would become null.
  if (!isLost && !(value === undefined && Array.isArray(this))) return value;
  const name = key === "" ? "the value" : `the value's ${JSON.stringify(key)}`;
  throw new TypeError(mismatch("push", name, "JSON data", value));
}

export function toJson(value: unknown): string {
  const text = JSON.stringify(value, rejectNonJson);
  if (text === undefined) throw new TypeError(mismatch("push", "the value", "JSON data", value));
  return text;
}
