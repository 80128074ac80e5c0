import { checkFunction, checkLimit, checkObject, mismatch } from "../_internal/check.ts";
import { ConcurrentMap } from "./_concurrent_map.ts";

/**
 * Calls `fn` for each value in a fiber of its own, and yields the results in the source's order,
 * or with `ordered: false` as they complete. At most `limit` values have been taken from the source
 * and not yet yielded. Nothing starts before the first `next()`. `name` is that of the calls'
 * fibers.
 *
 * A failure, an early `break` or an interruption cancels the calls, and a fiber or task that one
 * returned, waits for their clean-up and closes the source. So does the end of the fiber that
 * iterates it, unless that returned and another goes on within 100 ms. Every value that the source
 * had given by then has gone to `fn`, but its result may not have been yielded. Several failures
 * come as an AggregateError, and those that the loop is no longer there to get go to the service's
 * `onError`.
 *
 * ```ts
 * import { mapConcurrent, sleepFor } from "@weft/weft";
 *
 * const measure = (word: string) => sleepFor(1).then(() => word.length);
 * for await (const length of mapConcurrent(["warp", "and", "weft"], measure, { limit: 2 })) {
 *   console.log(length); // 4, 3, 4
 * }
 * ```
 */
export function mapConcurrent<T, R>(
  source: Iterable<T> | AsyncIterable<T>,
  fn: (value: T, index: number) => R,
  options: { limit: number; ordered?: boolean; name?: string },
): AsyncIterableIterator<Awaited<R>> {
  const action = "call mapConcurrent";
  const iterable = Object(source);
  if (typeof (iterable[Symbol.asyncIterator] ?? iterable[Symbol.iterator]) !== "function") {
    throw new TypeError(mismatch(action, "source", "an iterable or an async iterable", source));
  }
  checkFunction(action, "fn", fn);
  checkObject(action, "options", options, "{ limit: 8 }");
  const { limit, ordered = true, name = fn.name || "mapConcurrent" } = options;
  checkLimit(action, "limit", limit, 1);
  if (typeof ordered !== "boolean") {
    throw new TypeError(mismatch(action, "ordered", "true or false", ordered));
  }
  if (typeof name !== "string") throw new TypeError(mismatch(action, "name", "a string", name));
  return new ConcurrentMap(source, fn, { limit, ordered, name });
}
