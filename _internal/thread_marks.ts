// How a class says what happens to its instances when they are sent to another thread. The marks
// live here, below the serializer that reads them, so that a class needs no thread code to set one.

type Class<T = object> = { readonly prototype: T };

const THREAD_BOUND = Symbol("Weft.threadBound");

/**
 * Refuses the instances of a class, and of its subclasses, wherever a value crosses threads. Their
 * state is in private fields, so a copy would be an empty shell. `remedy` ends the error's message.
 */
export function markThreadBound(type: Class, remedy: string): void {
  Object.defineProperty(type.prototype, THREAD_BOUND, { value: remedy });
}

/** The remedy of an object that belongs to one thread, and undefined for any other. */
export function threadBoundRemedy(object: object): string | undefined {
  return (object as { [THREAD_BOUND]?: string })[THREAD_BOUND];
}

const keysOfErrors = new Map<object, string>();
const prototypesOfErrors = new Map<string, object>();

/**
 * Lets an error still be an instance of this class on another thread. The sender knows the class
 * by identity, so a user's class of the same name is never taken for it.
 */
export function markPortableError(type: Class<Error>, key: string): void {
  keysOfErrors.set(type.prototype, key);
  prototypesOfErrors.set(key, type.prototype);
}

/** The keys of the portable classes that an error is an instance of, the nearest first. */
export function portableKeysOf(error: Error): string[] {
  const keys = [];
  for (let above = error; (above = Object.getPrototypeOf(above)) !== null;) {
    const key = keysOfErrors.get(above);
    if (key !== undefined) keys.push(key);
  }
  return keys;
}

/** The prototype of the first of these classes that this thread has loaded. */
export function portablePrototypeOf(keys: string[]): object | undefined {
  return prototypesOfErrors.get(keys.find((key) => prototypesOfErrors.has(key))!);
}
