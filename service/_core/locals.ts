// The values of `FiberLocal`. A fiber has a map that is never changed, and shares it with its
// parent until either sets a value. Setting one hands it down the tree. So reading takes one
// look-up at any depth, no fiber keeps its ancestors in memory, and a program that sets none pays
// nothing.
import type { FiberCore } from "./fiber_core.ts";

/** One call of `set`. The fibers that have the same binding have it from the same fiber. */
interface Binding {
  readonly value: unknown;
}

export type Locals = ReadonlyMap<object, Binding>;

export function getLocal(fiber: FiberCore | undefined, key: object): unknown {
  return fiber?.locals?.get(key)?.value;
}

export function setLocal(fiber: FiberCore, key: object, value: unknown): void {
  handDown(fiber, key, { value });
}

/**
 * Gives `heir` the values that `from` has now, or had when it ended, except where it has its own.
 * `adopt` does this for a child; call it for a fiber that works for another and is not its child.
 */
export function inheritLocals(from: FiberCore | undefined, heir: FiberCore): void {
  const locals = from?.locals;
  if (locals === undefined || locals === heir.locals) return;
  if (heir.locals === undefined && !heir.children?.size) return void (heir.extras.locals = locals);
  for (const [key, binding] of locals) if (!heir.locals?.has(key)) handDown(heir, key, binding);
}

/** Replaces the binding of `top`, there and in the fibers below it that have the same one. */
function handDown(top: FiberCore, key: object, binding: Binding): void {
  const replaced = top.locals?.get(key);
  const fibers = [top];
  let before: Locals | undefined;
  let after: Locals | undefined;
  for (const fiber of fibers) {
    if (fiber.locals?.get(key) !== replaced) continue;
    // Neighbours that shared a map go on sharing one.
    if (after === undefined || fiber.locals !== before) {
      after = new Map(before = fiber.locals).set(key, binding);
    }
    fiber.extras.locals = after;
    for (const child of fiber.children ?? []) fibers.push(child);
  }
}
