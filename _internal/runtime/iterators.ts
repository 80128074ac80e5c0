import { AsyncLocalStorage, executionAsyncId } from "node:async_hooks";
import { IS_NODE } from "./host.ts";

/** Before Node 24, `AsyncLocalStorage` rests on hooks that some of V8's own callbacks skip. */
export const STORAGE_USES_HOOKS: boolean = IS_NODE &&
  "_propagate" in AsyncLocalStorage.prototype;

/**
 * Wraps what `[Symbol.asyncIterator]()` returns. On Node 22, `Array.fromAsync` calls `next` in no
 * async context from the second value on, so the wait would belong to no fiber and could not be
 * cancelled. Such a call gets the context in which the iteration began.
 */
export function keepingContext<I extends AsyncIterator<unknown>>(iterator: I): I {
  if (!STORAGE_USES_HOOKS) return iterator;
  const inFirstContext = AsyncLocalStorage.snapshot();
  const restoring = (call: () => unknown) => () =>
    executionAsyncId() === 0 ? inFirstContext(call) : call();
  return {
    next: restoring(() => iterator.next()),
    return: iterator.return && restoring(() => iterator.return!()),
    [Symbol.asyncIterator]() {
      return this;
    },
  } as unknown as I;
}
