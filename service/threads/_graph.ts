// Walks what a structured clone would walk.

type Fields = Record<string, unknown>;

export const isObject = (value: unknown): value is object =>
  typeof value === "object" && value !== null;

/** Whether a clone copies its fields, as for a literal or an instance of a user's class. */
const isRecord = (value: object): boolean =>
  Object.prototype.toString.call(value) === "[object Object]";

const BUILT_INS = [Array, Map, Set, Date, RegExp, ArrayBuffer, Number, String, Boolean, BigInt];

/** Whether V8 can clone it without the runtime's help, which a Blob needs. */
export const isBuiltIn = (value: object): boolean =>
  isRecord(value) || ArrayBuffer.isView(value) || BUILT_INS.some((type) => value instanceof type);

/** Calls `visit` once for each object in `root`, and goes into those for which it returns true. */
export function scan(root: object, visit: (object: object) => boolean): void {
  const found = new Set([root]);
  const note = (value: unknown) => isObject(value) && found.add(value);
  for (const object of found) {
    if (!visit(object)) continue;
    if (Array.isArray(object) || object instanceof Set) object.forEach(note);
    else if (object instanceof Map) object.forEach((value, key) => (note(key), note(value)));
    else if (isRecord(object)) Object.values(object).forEach(note);
  }
}

/** Gives what stands in for `object`, if anything does. `fill` is called after it is on record. */
export type Replacer = (
  object: object,
) => { standIn: object; fill?(copy: (value: unknown) => unknown): void } | undefined;

/** A copy of the containers in `root` with some objects replaced. Cycles are kept. */
export function rebuild<T>(root: T, replace: Replacer): T {
  const copies = new Map<object, object>();
  const keep = <C extends object>(original: object, made: C) => (copies.set(original, made), made);

  function copy(value: unknown): unknown {
    if (!isObject(value)) return value;
    if (copies.has(value)) return copies.get(value);
    const replacement = replace(value);
    if (replacement !== undefined) {
      keep(value, replacement.standIn);
      replacement.fill?.(copy);
    } else if (value instanceof Map) {
      const map = keep(value, new Map());
      for (const [key, item] of value) map.set(copy(key), copy(item));
    } else if (value instanceof Set) {
      const set = keep(value, new Set());
      for (const item of value) set.add(copy(item));
    } else if (Array.isArray(value) || isRecord(value)) {
      const record = keep(value, Array.isArray(value) ? new Array(value.length) : {});
      for (const key of Object.keys(value)) define(record, key, copy((value as Fields)[key]), true);
    }
    return copies.get(value) ?? value;
  }
  return copy(root) as T;
}

/** As an assignment, but "__proto__" is a name like any other. */
export function define(target: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}
