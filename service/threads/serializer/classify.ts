// The one rule for what may cross threads, and as what.
import { types } from "node:util";
import { show } from "../../../_internal/check.ts";
import { clonesAsItself } from "../../../_internal/runtime/sharing.ts";
import { threadBoundRemedy } from "../../../_internal/thread_marks.ts";
import { sharedDescriptorOf } from "../shared/registry.ts";
import * as Tag from "./format.ts";

/**
 * Prototypes whose instances have a `Symbol.toStringTag`, and turned out to be ordinary objects.
 */
const ordinary = new WeakSet<object>();

/** The tag under which an object is sent. Throws if it cannot be. */
export function classify(object: object): number {
  const prototype = Object.getPrototypeOf(object);
  if (prototype === Object.prototype) return Tag.RECORD;
  if (Array.isArray(object)) return Tag.ARRAY;
  if (ArrayBuffer.isView(object)) return Tag.VIEW;
  if (object instanceof Tag.CallbackRef) return Tag.CALLBACK;
  // A shared class may extend one that belongs to one thread, so this is asked first.
  if (sharedDescriptorOf(object) !== undefined) return Tag.SHARED;
  const remedy = object instanceof AbortSignal ? SIGNAL_REMEDY : threadBoundRemedy(object);
  if (remedy !== undefined) throw new TypeError(`${show(object)} belongs to one thread; ${remedy}`);
  // What a proxy presents can be copied only if that is plain data.
  if (types.isProxy(object)) throw uncloneable(object);
  if (object instanceof Error) return Tag.ERROR;
  if (prototype === null || ordinary.has(prototype)) return Tag.RECORD;
  if (Object.prototype.toString.call(object) === "[object Object]") return Tag.RECORD;
  return classifyBuiltIn(object) ?? classifyTagged(object, prototype);
}

const SIGNAL_REMEDY = "pass it as the `signal` option, which interrupts the task";

function classifyBuiltIn(object: object): number | undefined {
  if (types.isDate(object)) return Tag.DATE;
  if (types.isMap(object)) return Tag.MAP;
  if (types.isSet(object)) return Tag.SET;
  if (types.isArrayBuffer(object)) return Tag.BUFFER;
  if (types.isSharedArrayBuffer(object)) return Tag.ATTACHED;
  if (types.isRegExp(object)) return Tag.REGEXP;
  if (types.isBoxedPrimitive(object)) return Tag.BOXED;
  if (types.isNativeError(object)) return Tag.ERROR;
}

/**
 * What is left is an object of the runtime, or of a user's class that gives itself a tag. Only the
 * runtime can tell them apart: it clones a Blob as a Blob, throws for a Promise or a Response, and
 * makes a plain object of any other.
 */
function classifyTagged(object: object, prototype: object): number {
  if (clonesAsItself(object)) return Tag.ATTACHED;
  // Some of its own classes, such as FormData, it clones as an empty object without complaint.
  const type = Reflect.get(globalThis, Reflect.get(object, Symbol.toStringTag));
  const isGlobal = typeof type?.prototype === "object" && object instanceof type;
  // A user's subclass of EventTarget keeps its state in fields of its own.
  if (isGlobal && (type !== EventTarget || prototype === type.prototype)) throw uncloneable(object);
  ordinary.add(prototype);
  return Tag.RECORD;
}

export function uncloneable(value: unknown): TypeError {
  return new TypeError(`${show(value)} could not be cloned`);
}
