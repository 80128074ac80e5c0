// A structured clone drops an error's class, name and own fields. This form keeps them.
import { show } from "../../_internal/check.ts";
import {
  FiberInterruptedError,
  ServiceStoppedError,
  TimeoutError,
  WorkerError,
} from "../_core/mod.ts";
import { define, isObject } from "./_graph.ts";

export interface ErrorForm {
  /** The names of its class and of those above it. */
  readonly classes: string[];
  readonly name: string;
  readonly message: string;
  readonly fields: [key: string, value: unknown, isEnumerable: boolean][];
}

type ErrorClass = abstract new (...args: never[]) => Error;
type Copy = (value: unknown) => unknown;

const known = new Map<string, ErrorClass>();

/** Lets errors of these classes be `instanceof` them after they have crossed threads. */
export function defineErrors(...classes: ErrorClass[]): void {
  for (const type of classes) known.set(type.name, type);
}

defineErrors(FiberInterruptedError, ServiceStoppedError, TimeoutError, WorkerError);
defineErrors(Error, AggregateError, EvalError, RangeError, ReferenceError, SyntaxError, TypeError);
defineErrors(URIError, SuppressedError, ...Object.values(Deno.errors));

/** The form without its fields, which may lead back to the error. */
export function formOf(error: Error): ErrorForm {
  const classes = [];
  for (let above = error; (above = Object.getPrototypeOf(above)) !== null;) {
    classes.push(String(above.constructor?.name));
  }
  return { classes, name: String(error.name), message: String(error.message), fields: [] };
}

/** A field that cannot be cloned goes as a description, so that it does not cost the whole error. */
export function addFields(form: ErrorForm, error: Error, copy: Copy): void {
  for (const key of new Set(["stack", ...Object.getOwnPropertyNames(error)])) {
    let value;
    try {
      value = copy(Reflect.get(error, key));
      if (typeof value === "function" || typeof value === "symbol") value = show(value);
      else if (isObject(value)) structuredClone(value);
    } catch {
      value = show(Object.getOwnPropertyDescriptor(error, key)?.value);
    }
    form.fields.push([key, value, Object.prototype.propertyIsEnumerable.call(error, key)]);
  }
}

/** The error without its fields, as an instance of the nearest class that this thread knows. */
export function errorOf({ classes, name, message }: ErrorForm): Error {
  if (classes.includes("DOMException")) return new DOMException(message, name);
  const type = known.get(classes.find((name) => known.has(name))!) ?? Error;
  const error = Object.setPrototypeOf(new Error(message), type.prototype);
  if (error.name !== name) define(error, "name", name, false);
  return error;
}

export function restoreFields(error: Error, form: ErrorForm, copy: Copy): void {
  for (const [key, value, isEnumerable] of form.fields) {
    define(error, key, copy(value), isEnumerable);
  }
  // Ids count per thread: here, one must not pass for some fiber's own interruption.
  if (error instanceof FiberInterruptedError) define(error, "fiberId", 0, true);
}

/** A WorkerError that ends with the message of its cause. */
export function workerError(what: string, cause: unknown): WorkerError {
  const why = cause instanceof Error ? cause.message : show(cause);
  return new WorkerError(`${what}: ${why}`, { cause });
}
