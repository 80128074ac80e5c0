import { checkFunction } from "../_internal/check.ts";
import { checkWaitOptions, TimeLimit, type WaitOptions } from "./_core/mod.ts";

/**
 * Runs `body` in the caller's own fiber, so a lock or value that it takes is the caller's. Once the
 * limit has passed, each Weft wait inside it that is open, or opened later, throws TimeoutError (or
 * the signal's reason), also one that reports its own timeout in a status. Waits of the same fiber
 * outside the block are untouched. What `body` returns is returned, however late.
 *
 * Blocks nest. `disableInterruption()` holds off the limits that were set outside it, and not those
 * set inside, so a cancelled fiber can bound its clean-up. It works outside a fiber too.
 *
 * ```ts
 * import { Mutex, UnboundedChannel, withTimeout } from "@weft/weft";
 *
 * const [jobs, mutex] = [new UnboundedChannel<string>(), new Mutex()];
 * jobs.tryPush("resize");
 * await withTimeout(1000, async () => {
 *   using _lock = await mutex.guard();
 *   console.log(await jobs.valuePop()); // One second for both waits together.
 * });
 * ```
 */
export async function withTimeout<T>(
  limit: number | WaitOptions,
  body: () => T,
): Promise<Awaited<T>> {
  const options = typeof limit === "number" ? { timeout: limit } : limit;
  checkWaitOptions(options);
  checkFunction("call withTimeout", "body", body);
  const timeLimit = new TimeLimit(options);
  try {
    // The promise is made inside, so that joining a fiber which `body` returns is limited too.
    return await timeLimit.run(() => Promise.resolve(body()));
  } catch (error) {
    timeLimit.failedWith(error);
    throw error;
  } finally {
    timeLimit.end();
  }
}
