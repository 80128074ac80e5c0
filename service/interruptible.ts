import { failed, refusal } from "./_at_once.ts";
import { mismatch } from "./_check.ts";
import { suspend } from "./_wait.ts";
import type { WaitOptions } from "./wait_options.ts";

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
  const refused = refusal(options);
  if (refused !== undefined) return refused;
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
