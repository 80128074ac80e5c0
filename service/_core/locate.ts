// An error that is made in a timer, in a socket's callback or on another thread has a stack that
// says nothing of its caller. Taking the caller's stack at each call would cost every call that
// succeeds some microseconds. But V8 can list the async functions that await the promise whose
// callback is running, so these errors get their caller's frames as they are thrown.
import { currentFiber } from "./context.ts";
import { TimeoutError } from "./errors.ts";

/** The errors that still lack their caller, with what else their stack should say. */
const unlocated = new WeakMap<object, string[]>();

/**
 * Marks an error that is made away from its caller. `about` names what the call was about, such as
 * a method and URL, and must hold no credentials. The message is not changed.
 */
export function locate<E>(error: E, about?: string): E {
  if (!(error instanceof Error)) return error;
  const notes = unlocated.get(error) ?? [];
  unlocated.set(error, about === undefined ? notes : [...notes, about]);
  return error;
}

/** Errors whose own frames are only those of a timer. They get the caller's in their place. */
const madeByTimer = new WeakSet<object>();

/** A marked TimeoutError, for a timer's callback to make. */
export function timeoutError(message: string, about?: string): TimeoutError {
  const error = new TimeoutError(message);
  madeByTimer.add(error);
  return locate(error, about);
}

export function isUnlocated(error: unknown): error is Error {
  return unlocated.has(error as object);
}

/**
 * Throws the error. Called from a promise callback, it first adds the fiber's name and the frames
 * that await that promise to a marked error's stack.
 */
export function throwLocated(error: unknown): never {
  if (!isUnlocated(error)) throw error;
  const notes = unlocated.get(error)!.map((about) => `    for ${about}`);
  unlocated.delete(error);
  const fiber = currentFiber();
  if (fiber !== undefined) notes.push(`    in fiber "${fiber.name}"`);
  const here = madeByTimer.delete(error) ? undefined : new Error();
  if (here === undefined) Error.captureStackTrace(error, throwLocated);
  extendStack(error, () => {
    const frames = here?.stack?.split("\n").filter((line) => /^\s+at async /.test(line)) ?? [];
    return [...notes, ...frames];
  });
  throw error;
}

/**
 * The lines are made only when the stack is read. Formatting one takes tens of microseconds, and at
 * the limit on open files Deno can crash as it looks for a source map.
 */
function extendStack(error: Error, lines: () => string[]): void {
  const own = Object.getOwnPropertyDescriptor(error, "stack");
  const set = (value: unknown) =>
    Reflect.defineProperty(error, "stack", { value, writable: true, configurable: true });
  const get = () => {
    const stack = [own?.get?.call(error) ?? own?.value ?? String(error), ...lines()].join("\n");
    set(stack);
    return stack;
  };
  // A frozen error stays as it is.
  Reflect.defineProperty(error, "stack", { get, set, configurable: true });
}
