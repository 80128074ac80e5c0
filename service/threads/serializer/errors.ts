// A structured clone drops an error's class, name and own fields. Weft keeps them.
import { show } from "../../../_internal/check.ts";
import { runtimeErrors } from "../../../_internal/runtime/sharing.ts";
import {
  markPortableError,
  portableKeysOf,
  portablePrototypeOf,
} from "../../../_internal/thread_marks.ts";
import { FiberInterruptedError, WorkerError } from "../../_core/mod.ts";

const STANDARD = [
  AggregateError,
  DOMException,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
];
for (const type of STANDARD) markPortableError(type, type.name);
for (const [key, type] of runtimeErrors()) markPortableError(type, key);

/** What an error is made from on arrival, before it gets its fields. */
export type ErrorHeader = [classes: string, name: string, message: string];

export function headerOf(error: Error): ErrorHeader {
  return [portableKeysOf(error).join(), String(error.name), String(error.message)];
}

/** The keys of the fields to send. A DOMException has its stack on its prototype. */
export function fieldsOf(error: Error): string[] {
  return [...new Set(["stack", ...Object.getOwnPropertyNames(error)])];
}

/** An instance of the nearest portable class that this thread has loaded. */
export function createError(...[classes, name, message]: ErrorHeader): Error {
  const prototype = portablePrototypeOf(classes.split(",")) ?? Error.prototype;
  if (prototype === DOMException.prototype) return new DOMException(message, name);
  const error = Object.setPrototypeOf(new Error(message), prototype);
  if (error.name !== name) define(error, "name", name, false);
  return error;
}

export function restoreField(error: Error, key: string, value: unknown, enumerable: boolean): void {
  // Ids count per thread: here, one must not pass for some fiber's own interruption.
  const isForeignId = key === "fiberId" && error instanceof FiberInterruptedError;
  define(error, key, isForeignId ? 0 : value, enumerable);
}

/** As an assignment, but "__proto__" is a name like any other. */
export function define(target: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

/** A WorkerError that ends with the message of its cause. */
export function workerError(what: string, cause: unknown): WorkerError {
  const why = cause instanceof Error ? cause.message : show(cause);
  return new WorkerError(`${what}: ${why}`, { cause });
}
