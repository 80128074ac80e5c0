// The types of the last overload of `Service.async`. When no overload fits, TypeScript reports only
// why the last did not. So that one takes both forms of the call, and works out from the function
// what each later argument should have been. They only shape that error, so users get no
// names for them.
import type { TaskArgs, TaskResult } from "./task.ts";

/** @internal */
export type AnyFunction = (...args: never) => unknown;

/** What a caller may pass for these parameters: a callback must be async to the task. */
type Passable<A> = {
  [K in keyof A]: A[K] extends AnyFunction ? A[K] & TaskArgs<[A[K]]>[0] : A[K];
};

/** What has to follow the first argument, which is the function or the options. */
type Expected<First, Given> = First extends (...args: infer A) => unknown ? Passable<A>
  : Given extends [(...args: infer A) => unknown, ...unknown[]] ? [fn: Given[0], ...Passable<A>]
  : [fn: AnyFunction, ...args: unknown[]];

/**
 * A tuple gets the one wrong argument blamed, but a tuple of the wrong length would rule the
 * overload out unreported. An intersection is compared as a whole.
 */
type Reported<Wanted, Given extends unknown[]> = Wanted extends unknown[]
  ? Given["length"] extends Wanted["length"] ? Wanted : Wanted & { length: Wanted["length"] }
  : never;

/**
 * The arguments after the first. The branch that is never taken lets `Given` be inferred.
 *
 * @internal
 */
export type AsyncRest<First, Given extends unknown[]> = [Given] extends [never] ? Given
  : Reported<Expected<NoInfer<First>, NoInfer<Given>>, NoInfer<Given>>;

/**
 * What the call's function, which is its first or second argument, gives in the end.
 *
 * @internal
 */
export type AsyncResult<First, Given extends unknown[]> = TaskResult<
  (First extends AnyFunction ? First : Given[0]) extends (...args: never) => infer T ? T : never
>;
