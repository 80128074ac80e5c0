import type { WaitOptions } from "./_core/mod.ts";
import type { Fiber } from "./fiber.ts";
import type { Continuation } from "./threads/spawn.ts";

/** Options for `Service.async`. Its times and signal cover the wait in the queue and the run. */
export interface AsyncOptions extends WaitOptions {
  /** Shown by `dump()` and in errors. Default: the function's name. */
  name?: string;
  /** Of the tasks that have not started, the one with the highest starts first. Default 0. */
  priority?: number;
  /** Tasks with the same key run on the same thread and never migrate. */
  pin?: string;
}

/** The arguments as a task sees them: a function has become an async callback. */
export type TaskArgs<A extends unknown[]> = {
  [K in keyof A]: A[K] extends (...args: infer P) => infer R ? (...args: P) => Promise<Awaited<R>>
    : A[K];
};

/** What a task that returns `T` gives its caller in the end. */
export type TaskResult<T> = Exclude<Awaited<T>, Continuation>;

/** The functions of a module, each of which runs as a task. */
export type AsyncModule<M> = {
  [K in keyof M]: M[K] extends (...args: infer A) => infer R ? (...args: A) => Fiber<TaskResult<R>>
    : never;
};
