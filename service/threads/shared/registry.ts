// How a Thread* object reaches another thread without service/ importing its class. There, its
// module is imported and its constructor is called again, on the same memory. A class joins by a
// line in `service/_thread_setup.ts`, and so:
//
//   export class ThreadCounter {
//     static {
//       defineShared(this, "ThreadCounter"); // A minifier changes the name of the class.
//     }
//     readonly #cells: Int32Array;
//     constructor(limit: number) {
//       this.#cells = new Int32Array(sharedMemory(this, "ThreadCounter", [limit], 4));
//     }
//   }
//
// The memory starts as zeros, and the constructor must not write to it, as it runs on each thread.
// What has to be the same everywhere, such as a random seed, is in the arguments or in the memory.

/** A shared object as it travels. */
export interface SharedDescriptor {
  /** Unique in the process. */
  readonly id: string;
  readonly type: string;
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
let loaders: Record<string, () => Promise<unknown>> = {};
/** The descriptor whose constructor is being called again. */
let reviving: SharedDescriptor | undefined;

/** Gives a class the name under which its objects travel. */
export function defineShared(constructor: SharedClass, type: string): void {
  classes.set(type, constructor);
}

/** Says, for the name of each shared class, how to import its module. */
export function setSharedLoaders(all: typeof loaders): void {
  loaders = all;
}

/**
 * The memory of an object under construction: new, or that of the object which it stands for.
 * `args` are the constructor's arguments; they must be cloneable, and must not change afterwards.
 */
export function sharedMemory(
  object: object,
  type: string,
  args: unknown[],
  byteLength: number,
): SharedArrayBuffer {
  const descriptor = reviving ??
    { id: crypto.randomUUID(), type, args, memory: new SharedArrayBuffer(byteLength) };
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
export function loadSharedClass(type: string): Promise<unknown> | undefined {
  return classes.has(type) ? undefined : loaders[type]();
}

export function loadSharedClasses(): Promise<unknown> {
  return Promise.all(Object.keys(loaders).map(loadSharedClass));
}

/** This thread's object for a descriptor whose class has been loaded. */
export function reviveShared(descriptor: SharedDescriptor): object {
  const known = objects.get(descriptor.id)?.deref();
  if (known !== undefined) return known;
  reviving = descriptor;
  try {
    return remember(
      descriptor,
      new (classes.get(descriptor.type)!)(...descriptor.args as never[]),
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
