// How a Thread* object reaches another thread without service/ importing its class. There, its
// module is imported and its constructor is called again, on the same memory. A class joins so:
//
//   export class ThreadCounter {
//     static {
//       defineShared(this, import.meta.url); // One class for each module.
//     }
//     readonly #cells: Int32Array;
//     constructor(limit: number) {
//       this.#cells = new Int32Array(sharedMemory(this, import.meta.url, [limit], 4));
//     }
//   }
//
// The memory starts as zeros, and the constructor must not write to it, as it runs on each thread.
// What has to be the same everywhere, such as a random seed, is in the arguments or in the memory.
import { threadId } from "node:worker_threads";
import { show } from "../../_internal/check.ts";

/** A shared object as it travels. */
export interface SharedForm {
  /** Unique in the process. */
  readonly id: string;
  readonly module: string;
  readonly args: unknown[];
  readonly memory: SharedArrayBuffer;
}

type SharedClass = new (...args: never[]) => object;

const classes = new Map<string, SharedClass>();
const forms = new WeakMap<object, SharedForm>();
/** A thread has one object for each memory, however often it receives it. */
const objects = new Map<string, WeakRef<object>>();
const collected = new FinalizationRegistry<string>((id) => {
  if (objects.get(id)?.deref() === undefined) objects.delete(id);
});
let lastId = 0;
/** The form whose constructor is being called again. */
let reviving: SharedForm | undefined;

/** Names the class that `module` shares. */
export function defineShared(type: SharedClass, module: string): void {
  classes.set(module, type);
}

/**
 * The memory of an object under construction: new, or that of the object which it stands for.
 * `args` are the constructor's arguments; they must be cloneable, and must not change afterwards.
 */
export function sharedMemory(
  object: object,
  module: string,
  args: unknown[],
  byteLength: number,
): SharedArrayBuffer {
  const form = reviving ??
    { id: `${threadId}:${++lastId}`, module, args, memory: new SharedArrayBuffer(byteLength) };
  reviving = undefined;
  forms.set(object, form);
  return form.memory;
}

/** Classes whose clone would be an empty shell, with what to send instead. */
const unsendable = new Map<abstract new (...args: never[]) => object, string>([
  [AbortSignal, "pass it as the `signal` option, which interrupts the task"],
]);

export function defineUnsendable(
  type: abstract new (...args: never[]) => object,
  remedy: string,
): void {
  unsendable.set(type, remedy);
}

export function checkSendable(object: object): void {
  if (Object.getPrototypeOf(object) === Object.prototype) return;
  for (const [type, remedy] of unsendable) {
    if (object instanceof type) {
      throw new TypeError(`${show(object)} belongs to one thread; ${remedy}`);
    }
  }
}

/** The form in which to send `object`, or undefined if it is not a shared one. */
export function sharedFormOf(object: object): SharedForm | undefined {
  const form = forms.get(object);
  if (form !== undefined) remember(form, object);
  return form;
}

/** Imports the form's class. Undefined if this thread has it already. */
export function loadShared({ module }: SharedForm): Promise<unknown> | undefined {
  return classes.has(module) ? undefined : import(module);
}

/** This thread's object for a form whose class has been loaded. */
export function reviveShared(form: SharedForm): object {
  const known = objects.get(form.id)?.deref();
  if (known !== undefined) return known;
  reviving = form;
  try {
    return remember(form, new (classes.get(form.module)!)(...form.args as never[]));
  } finally {
    reviving = undefined;
  }
}

function remember({ id }: SharedForm, object: object): object {
  if (objects.get(id)?.deref() === object) return object;
  objects.set(id, new WeakRef(object));
  collected.register(object, id);
  return object;
}
