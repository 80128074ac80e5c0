// The rule that a value crosses whole or is refused at the sender, in JSON's terms.
import { mismatch } from "../../_internal/check.ts";
import { threadBoundRemedy } from "../../_internal/thread_marks.ts";

/** Whether the class of an object that has no fields shows that it keeps its state elsewhere. */
function hidesItsState(object: object): boolean {
  let prototype = object;
  while ((prototype = Object.getPrototypeOf(prototype)) && Object.getPrototypeOf(prototype)) {
    const members = Object.values(Object.getOwnPropertyDescriptors(prototype));
    if (members.some(({ get, enumerable, value }) => get || enumerable && !isFunction(value))) {
      return true;
    }
    if (/\bthis\.#/.test(Function.prototype.toString.call(classOf(prototype)))) return true;
  }
  return false;
}

const isFunction = (value: unknown) => typeof value === "function";
const classOf = ({ constructor }: object) => isFunction(constructor) ? constructor : Object;

/** JSON keeps an object's own fields, which are not what most of the runtime's objects hold. */
function isObjectLost(object: object): boolean {
  if (Array.isArray(object)) return false;
  if (object instanceof Error || ArrayBuffer.isView(object)) return true;
  const tag = Object.prototype.toString.call(object).slice("[object ".length, -1);
  if (tag === "Object" && Object.getPrototypeOf(object) === Object.prototype) return false;
  if (/^(Number|String|Boolean)$/.test(tag)) return isLost(object.valueOf());
  if (isFunction(Reflect.get(object, "then")) || threadBoundRemedy(object) !== undefined) {
    return true;
  }
  const hasFields = Object.keys(object).length > 0;
  if (tag === "Object") return !hasFields && hidesItsState(object);
  // A user's class may give itself a tag too.
  const builtIn = Reflect.get(globalThis, tag);
  return !hasFields || (isFunction(builtIn) && object instanceof builtIn);
}

function isLost(value: unknown): boolean {
  if (typeof value === "object") return value !== null && isObjectLost(value);
  if (typeof value === "number") return !Number.isFinite(value);
  return typeof value === "function" || typeof value === "symbol" || typeof value === "bigint";
}

/**
 * A replacer for `JSON.stringify` that throws for values that JSON would silently change or drop.
 */
function rejectNonJson(this: Record<string, unknown>, key: string, value: unknown): unknown {
  // An invalid Date has become null by now.
  if (value === null && this[key] instanceof Date) value = this[key];
  // An undefined field reads the same when it is left out, but in an array it would become null.
  if (!isLost(value) && !(value === undefined && Array.isArray(this))) return value;
  const name = key === "" ? "the value" : `the value's ${JSON.stringify(key)}`;
  const remedy = isFunction(Object(value).then) ? "; await it first" : "";
  throw new TypeError(mismatch("push", name, "JSON data", value) + remedy);
}

/** Deeper values, and so circular ones, are left to the replacer. */
const MAX_PLAIN_DEPTH = 32;

/** Whether the value is only literals and arrays that JSON keeps as they are. */
function isPlain(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return value !== undefined && !isLost(value);
  if (depth === MAX_PLAIN_DEPTH || "toJSON" in value) return false;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      if (!isPlain(value[index], depth + 1)) return false;
    }
    return true;
  }
  if (Object.getPrototypeOf(value) !== Object.prototype) return false;
  for (const key in value) {
    const field = (value as Record<string, unknown>)[key];
    if (field !== undefined && !isPlain(field, depth + 1)) return false;
  }
  return true;
}

export function toJson(value: unknown): string {
  // A replacer makes JSON.stringify several times slower, and plain data needs none.
  const text = JSON.stringify(value, isPlain(value, 0) ? undefined : rejectNonJson);
  if (text === undefined) throw new TypeError(mismatch("push", "the value", "JSON data", value));
  return text;
}
