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

/** A shared object as it travels. */
export interface SharedDescriptor {
  /** Unique in the process. */
  readonly id: string;
  readonly module: string;
  readonly args: unknown[];
  readonly memory: SharedArrayBuffer;
}

type SharedClass = new (...args: never[]) => object;

const classes = new Map<string, SharedClass>();
const descriptors = new WeakMap<object, SharedDescriptor>();
/** A thread has one object for each memory, however often it receives it. */
const objects = new Map<string, WeakRef<object>>();
const collected = new FinalizationRegistry<string>((id) => {
  if (objects.get(id)?.deref() === undefined) objects.delete(id);
});
let lastId = 0;
/** The descriptor whose constructor is being called again. */
let reviving: SharedDescriptor | undefined;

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
  const descriptor = reviving ??
    { id: `${threadId}:${++lastId}`, module, args, memory: new SharedArrayBuffer(byteLength) };
  reviving = undefined;
  descriptors.set(object, descriptor);
  return descriptor.memory;
}

/** What is sent in place of `object`, or undefined if it is not a shared one. */
export function sharedDescriptorOf(object: object): SharedDescriptor | undefined {
  const descriptor = descriptors.get(object);
  if (descriptor !== undefined) remember(descriptor, object);
  return descriptor;
}

/** Imports the module of a shared class. Undefined if this thread has it already. */
export function loadSharedModule(module: string): Promise<unknown> | undefined {
  return classes.has(module) ? undefined : import(module);
}

/** This thread's object for a descriptor whose class has been loaded. */
export function reviveShared(descriptor: SharedDescriptor): object {
  const known = objects.get(descriptor.id)?.deref();
  if (known !== undefined) return known;
  reviving = descriptor;
  try {
    return remember(
      descriptor,
      new (classes.get(descriptor.module)!)(...descriptor.args as never[]),
    );
  } finally {
    reviving = undefined;
  }
}

function remember({ id }: SharedDescriptor, object: object): object {
  if (objects.get(id)?.deref() === object) return object;
  objects.set(id, new WeakRef(object));
  collected.register(object, id);
  return object;
}
