import { mismatch } from "../_internal/check.ts";
import { earlyRejection, failed, suspend, type WaitOptions } from "./_core/mod.ts";

const INTERRUPTIBLE = { name: "interruptible", isExternal: true };

/**
 * Makes foreign work an interruption point. On an interruption, abort or timeout the caller is
 * released at once and `signal` is aborted. Work that ignores the signal goes on, and its outcome
 * is dropped.
 *
 * ```ts
 * import { interruptible } from "@weft/weft";
 *
 * const reply = await interruptible((signal) => fetch("data:,hi", { signal }), { timeout: 1000 });
 * console.log(await reply.text());
 * ```
 */
export function interruptible<T>(
  work: (signal: AbortSignal) => PromiseLike<T>,
  options?: WaitOptions,
): Promise<T> {
  if (typeof work !== "function") {
    const expected = "a function such as (signal) => fetch(url, { signal })";
    return failed(new TypeError(mismatch("call interruptible", "work", expected, work)));
  }
  const rejection = earlyRejection(options);
  if (rejection !== undefined) return rejection;
  const controller = new AbortController();
  const wait = suspend<T>(INTERRUPTIBLE, options, { withdrawn: (why) => controller.abort(why) });
  try {
    if (wait.isOpen) {
      Promise.resolve(work(controller.signal)).then(
        (value) => wait.wake(value),
        (error) => wait.fail(error),
      );
    }
  } catch (error) {
    wait.fail(error);
  }
  return wait.promise;
}
