import { markThreadBound } from "../../_internal/thread_marks.ts";

let continuationOf: (args: unknown[]) => Continuation;
/** The arguments with which the task goes on. */
export let argumentsOf: (continuation: Continuation) => unknown[];

/** What {@linkcode continueWith} makes. It has an effect only as the result of a task. */
export class Continuation {
  readonly #args: unknown[];
  declare private readonly brand: never;

  static {
    markThreadBound(this, "return it from the task itself");
    continuationOf = (args) => new Continuation(args);
    argumentsOf = (continuation) => continuation.#args;
  }

  private constructor(args: unknown[]) {
    this.#args = args;
  }
}

/**
 * Returned by a task: it goes to the back of the ready queue, and is called again with these
 * arguments, on any thread unless it is pinned. Its caller sees only the final result.
 *
 * ```ts
 * import { continueWith, Service } from "@weft/weft";
 *
 * await using service = new Service();
 * const sum = (n: number, total: number) => n === 0 ? total : continueWith(n - 1, total + n);
 * console.log(await service.async(sum, 4, 0)); // 10
 * ```
 */
export function continueWith(...args: unknown[]): Continuation {
  return continuationOf(args);
}
