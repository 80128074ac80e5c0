// What differs between runtimes about the values and the memory that threads exchange.
import { Buffer } from "node:buffer";
import threads from "node:worker_threads";
import { deno, IS_BUN, RUNTIME } from "./host.ts";

/** Tells the processor that this is a spin loop. Node 22 has no way to. */
export const pause: () => void = Atomics.pause ?? (() => {});

/** The error classes that only some runtimes have, by a key that is the same on every thread. */
export function runtimeErrors(): [key: string, type: { prototype: Error }][] {
  const own = Object.entries(deno?.errors ?? {});
  const errors: ReturnType<typeof runtimeErrors> = own.map((
    [name, type],
  ) => [`Deno.${name}`, type]);
  if (typeof SuppressedError === "function") errors.push(["SuppressedError", SuppressedError]);
  return errors;
}

/** Whether the memory under `value` must stay on this thread, as Node's pool of Buffers must. */
export function isUntransferable(value: ArrayBuffer | ArrayBufferView): boolean {
  const buffer = ArrayBuffer.isView(value) ? value.buffer : value;
  if (threads.isMarkedAsUntransferable !== undefined) {
    return threads.isMarkedAsUntransferable(buffer);
  }
  // Deno 2.7 has the pool, but not the mark.
  if (buffer.byteLength !== Buffer.poolSize) return false;
  if (Buffer.isBuffer(value)) return value.byteLength < buffer.byteLength;
  return buffer === Buffer.allocUnsafe(1).buffer;
}

/** Whether the runtime clones an object as one of its own, or as a plain one. Throws if neither. */
export function clonesAsItself(object: object): boolean {
  // Bun refuses a user's subclass of EventTarget, of which the others make a plain object.
  if (IS_BUN && Reflect.get(object, Symbol.toStringTag) === "EventTarget") return false;
  const clone = structuredClone(object);
  // Deno 2.7 makes an empty object of a Blob, and Node 22 drops the name of a File.
  const type = object instanceof File ? File : object instanceof Blob ? Blob : undefined;
  if (type !== undefined && !(clone instanceof type)) {
    const upgrade = deno === undefined ? "Node 24" : "Deno 2.8";
    throw new TypeError(
      `${RUNTIME} cannot clone a ${type.name}; send its bytes, or use ${upgrade}`,
    );
  }
  return Object.getPrototypeOf(clone) !== Object.prototype;
}

/** The variable that an error says is not defined. V8 and Bun use the same words. */
export function missingVariable(error: unknown): string | undefined {
  if (error instanceof ReferenceError) return /^(\S+) is not defined$/.exec(error.message)?.[1];
}
