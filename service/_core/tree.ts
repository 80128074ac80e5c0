// Fibers form a tree. A fiber that another one began for its own work, such as a member of its
// scope, is that fiber's child, and `Service.execute` starts a root. Cancellation goes down the
// tree, and stops at a fiber whose interruption is disabled until that is enabled again. `stop()`
// cancels only the roots, so it spares whatever `cancel()` would spare.
import { LinkedList } from "../../_internal/linked_list.ts";
import type { FiberCore } from "./fiber_core.ts";
import { inheritLocals } from "./locals.ts";

/**
 * Makes a new fiber a child of `parent`, as `takeOver` does, and gives it the parent's `FiberLocal`
 * values. From a parent that has ended it gets only those.
 */
export function adopt(parent: FiberCore | undefined, child: FiberCore): void {
  if (!mayAdopt(parent, child)) return;
  inheritLocals(parent, child);
  takeOver(parent, child);
}

/** Makes `child` a child of `parent`, unless it has a parent or that would close a circle. */
export function takeOver(parent: FiberCore | undefined, child: FiberCore): void {
  if (!mayAdopt(parent, child) || !parent.isAlive) return;
  child.extras.parent = parent;
  child.extras.placeAmongSiblings = (parent.extras.children ??= new LinkedList()).add(child);
  if (parent.isCancelled && parent.interruptionEnabled) child.cancel();
}

function mayAdopt(parent: FiberCore | undefined, child: FiberCore): parent is FiberCore {
  if (parent === undefined || child.parent !== undefined || child === parent) return false;
  return !(child.children?.size && isBelow(parent, child));
}

/**
 * Makes a fiber a root. A service that is stopping has cancelled its roots, so it gets this one.
 */
export function disown(child: FiberCore): void {
  if (child.parent === undefined) return;
  const { extras } = child;
  child.parent.children!.remove(extras.placeAmongSiblings!);
  extras.parent = extras.placeAmongSiblings = undefined;
  if (child.service.hasCancelledFibers) child.stop();
}

/** Whether `stop()` of the fiber's service has to cancel it, as no parent there will. */
export function isRoot(fiber: FiberCore): boolean {
  return fiber.parent?.service !== fiber.service;
}

/** Whether a cancellation from above would wait at this fiber or before it. */
export function isShielded(fiber: FiberCore | undefined): boolean {
  for (; fiber !== undefined; fiber = fiber.parent) if (!fiber.interruptionEnabled) return true;
  return false;
}

function isBelow(fiber: FiberCore | undefined, ancestor: FiberCore): boolean {
  for (; fiber !== undefined; fiber = fiber.parent) if (fiber === ancestor) return true;
  return false;
}

/** Fibers that are cancelled, and whose waits and children have yet to hear of it. */
let pending: FiberCore[] | undefined;

/**
 * Ends the waits of a cancelled fiber, and cancels all that is below it. Ending the wait of a scope
 * cancels further fibers; these join the list of the outermost call, so no depth fills the stack.
 */
export function propagateCancellation(origin: FiberCore): void {
  if (pending !== undefined) return void pending.push(origin);
  pending = [origin];
  try {
    for (const fiber of pending) {
      if (!fiber.interruptionEnabled) continue;
      fiber.interruptWaits();
      for (const child of fiber.children ?? []) child.cancel();
    }
  } finally {
    pending = undefined;
  }
}
