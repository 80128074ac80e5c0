import process from "node:process";

/** V8's hooks, as `node:v8` has them. None may throw or make a promise. */
export interface PromiseHooks {
  /** A promise was made. With a `parent`, it was made by an `await` or `then` on that one. */
  init(promise: object, parent: object | undefined): void;
  /** The callback or the code after the `await` that made the promise is about to run. */
  before(promise: object): void;
  after(promise: object): void;
  settled(promise: object): void;
}

/**
 * Installs the hooks, and returns the function that removes them. Undefined on a runtime that has
 * none, such as Bun. The module is loaded only here, so that other programs do not pay for it.
 */
export function installPromiseHooks(hooks: PromiseHooks): (() => void) | undefined {
  try {
    return process.getBuiltinModule("node:v8").promiseHooks.createHook(hooks) as () => void;
  } catch {
    return undefined;
  }
}
