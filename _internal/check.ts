// Argument checks. `action` completes "Cannot …", so each message says what failed, what was
// expected and what came.

/** A short rendering of any value for an error message. */
export function show(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.slice(0, 80));
  if (typeof value === "function") return "a function";
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value !== "object" || value === null) return String(value);
  if (value instanceof Date) return String(value);
  return `an instance of ${value.constructor?.name ?? "Object"}`;
}

export function mismatch(action: string, name: string, expected: string, value: unknown): string {
  return `Cannot ${action}: ${name} must be ${expected}, received ${show(value)}`;
}

export function checkInteger(action: string, name: string, value: unknown, min: number): void {
  if (!Number.isSafeInteger(value) || (value as number) < min) {
    throw new RangeError(mismatch(action, name, `an integer of at least ${min}`, value));
  }
}

/** An integer, or Infinity for no limit. */
export function checkLimit(action: string, name: string, value: unknown, min: number): void {
  if (value === Infinity || (Number.isSafeInteger(value) && (value as number) >= min)) return;
  throw new RangeError(mismatch(action, name, `an integer of at least ${min}, or Infinity`, value));
}

/** Any number but NaN. */
export function checkNumber(action: string, name: string, value: unknown): void {
  if (typeof value !== "number") throw new TypeError(mismatch(action, name, "a number", value));
  if (Number.isNaN(value)) throw new RangeError(mismatch(action, name, "a number", value));
}

export function checkObject(action: string, name: string, value: unknown, example: string): void {
  if (typeof value !== "object" || value === null) {
    throw new TypeError(mismatch(action, name, `an object such as ${example}`, value));
  }
}

export function checkFunction(action: string, name: string, value: unknown): void {
  if (typeof value !== "function") throw new TypeError(mismatch(action, name, "a function", value));
}

export function checkSignal(action: string, value: unknown): void {
  if (value !== undefined && !(value instanceof AbortSignal)) {
    throw new TypeError(mismatch(action, "signal", "an AbortSignal", value));
  }
}
