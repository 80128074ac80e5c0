import { executionAsyncResource } from "node:async_hooks";
import process from "node:process";
import { deno, denoCore } from "./host.ts";
import { STORAGE_USES_HOOKS } from "./iterators.ts";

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
    return STORAGE_USES_HOOKS ? installLast(hooks) : install(hooks);
  } catch {
    return undefined;
  }
}

function install(hooks: PromiseHooks): () => void {
  const { promiseHooks } = process.getBuiltinModule("node:v8");
  if (deno !== undefined && promiseHooks?.createHook === undefined) return installInCore(hooks);
  return promiseHooks.createHook(hooks) as () => void;
}

/** Null once Deno's core has the hooks, and they have been turned off. It cannot remove them. */
let inCore: PromiseHooks | null | undefined;

/** For Deno 2.7, whose `node:v8` has no hooks. */
function installInCore(hooks: PromiseHooks): () => void {
  type Core = { setPromiseHooks(...hooks: PromiseHooks["init"][]): void };
  if (inCore === undefined) {
    denoCore<Core>()!.setPromiseHooks(
      (promise, parent) => inCore?.init(promise, parent),
      (promise) => inCore?.before(promise),
      (promise) => inCore?.after(promise),
      (promise) => inCore?.settled(promise),
    );
  }
  inCore = hooks;
  return () => inCore = null;
}

/**
 * On Node 22 a hook of its own sets a callback's async context, and moves behind ours whenever an
 * `AsyncLocalStorage` is first used. Ours then miss the context of one callback, and move again.
 */
function installLast(hooks: PromiseHooks): () => void {
  const watching = {
    ...hooks,
    before(promise: object) {
      hooks.before(promise);
      if (executionAsyncResource() === promise) return;
      remove();
      remove = install(watching);
    },
  };
  let remove = install(watching);
  return () => remove();
}
