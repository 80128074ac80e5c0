// The graph of who waits for whom. It has two kinds of node, so that it stays linear in size when
// many fibers wait for many: a fiber points at the targets of its waits, and a target at the fibers
// that hold it.
//
// A fiber can go on if any one of its waits can end, since they may be a race. A target needs all
// its holders to go on, or for some, any one. What can go on is found by spreading that backwards
// from the fibers that are not blocked. The rest are stuck, and each of them leads to a cycle.
import type { FiberCore } from "../fiber_core.ts";
import type { AnyWait } from "../wait.ts";
import type { WaitTarget } from "../wait_types.ts";

/** A fiber in a cycle. It is blocked by the next one, and the last by the first. */
export interface CycleMember {
  readonly fiber: FiberCore;
  /** Undefined if its group's limit keeps it from starting. */
  readonly wait: AnyWait | undefined;
}

class Node {
  /** It has one of these two. */
  readonly fiber: FiberCore | undefined;
  readonly target: WaitTarget | undefined;
  readonly edges: { to: Node; wait: AnyWait | undefined }[] = [];
  readonly dependents: Node[] = [];
  /** How many more of its edges have to lead to something that can go on, for it to go on. */
  lacking = 0;
  /** The node from which the search for cycles came here. */
  visitedFrom: Node | undefined;

  constructor(fiber: FiberCore | undefined, target: WaitTarget | undefined) {
    this.fiber = fiber;
    this.target = target;
  }

  get isStuck(): boolean {
    return this.lacking > 0;
  }
}

/** The part of the graph that some fibers lead to, as it is now. */
export class WaitGraph {
  readonly #nodes = new Map<FiberCore | WaitTarget, Node>();
  readonly #isCancellable = new Map<FiberCore, boolean>();
  readonly #hasOtherWork: (fiber: FiberCore) => boolean;

  /** `hasOtherWork` is asked of each fiber that Weft's own waits would leave blocked. */
  constructor(fibers: Iterable<FiberCore>, hasOtherWork: (fiber: FiberCore) => boolean) {
    this.#hasOtherWork = hasOtherWork;
    for (const fiber of fibers) this.#fiberNode(fiber);
    // The loop also reaches the nodes that it adds.
    for (const node of this.#nodes.values()) {
      if (node.fiber !== undefined) this.#linkFiber(node, node.fiber);
      else this.#linkTarget(node, node.target!);
    }
    const free = [...this.#nodes.values()].filter((node) => !node.isStuck);
    for (const node of free) {
      for (const dependent of node.dependents) if (--dependent.lacking === 0) free.push(dependent);
    }
  }

  /** Cycles of stuck fibers that have no member in common. */
  *cycles(): Generator<CycleMember[]> {
    const edgeOf = (node: Node) => node.edges.find(({ to }) => to.isStuck)!;
    for (const start of this.#nodes.values()) {
      if (!start.isStuck || start.visitedFrom !== undefined) continue;
      let node = start;
      for (; node.visitedFrom === undefined; node = edgeOf(node).to) node.visitedFrom = start;
      if (node.visitedFrom !== start) continue;
      const members: CycleMember[] = [];
      const first = node;
      do {
        const { to, wait } = edgeOf(node);
        if (node.fiber !== undefined) members.push({ fiber: node.fiber, wait });
        node = to;
      } while (node !== first);
      yield members;
    }
  }

  #fiberNode(fiber: FiberCore): Node {
    return this.#nodes.get(fiber) ?? this.#add(fiber, new Node(fiber, undefined));
  }

  #targetNode(target: WaitTarget): Node {
    return this.#nodes.get(target) ?? this.#add(target, new Node(undefined, target));
  }

  #add(key: FiberCore | WaitTarget, node: Node): Node {
    this.#nodes.set(key, node);
    return node;
  }

  #linkFiber(node: Node, fiber: FiberCore): void {
    if (!fiber.isAlive || fiber.isReady) return;
    if (!fiber.hasStarted) {
      const limit = fiber.trace?.heldBackBy;
      if (limit === undefined || this.#willBeCancelled(fiber)) return;
      link(node, this.#targetNode(limit), undefined);
    } else {
      const waits = fiber.waits();
      if (waits.length === 0 || !waits.every(isBlocking)) return;
      if (waits.some((wait) => wait.isInterruptible) && this.#willBeCancelled(fiber)) return;
      if (this.#hasOtherWork(fiber)) return;
      for (const wait of waits) link(node, this.#blockerOf(wait), wait);
    }
    node.lacking = 1;
  }

  #blockerOf(wait: AnyWait): Node {
    const ahead = wait.target!.queuedBehind?.(wait.data);
    if (ahead === undefined) return this.#targetNode(wait.target!);
    if (ahead.fiber !== undefined) return this.#fiberNode(ahead.fiber);
    return this.#targetNode(ahead.isLimited ? NOBODY : wait.target!);
  }

  #linkTarget(node: Node, target: WaitTarget): void {
    for (const holder of target.holders?.() ?? [target.holder?.()]) {
      if (holder !== undefined) link(node, this.#fiberNode(holder), undefined);
    }
    node.lacking = target.isAnyHolderEnough ? Math.min(1, node.edges.length) : node.edges.length;
  }

  /** Whether a timeout or a signal will cancel the fiber, or one above it. */
  #willBeCancelled(fiber: FiberCore): boolean {
    const path = [];
    let answer: boolean | undefined;
    for (let each: FiberCore | undefined = fiber; answer === undefined; each = each?.parent) {
      if (each === undefined || !each.interruptionEnabled) answer = false;
      else if (each.hasSignal || each.trace?.owner?.isLimited) answer = true;
      else answer = this.#isCancellable.get(each);
      if (each !== undefined) path.push(each);
    }
    for (const each of path) this.#isCancellable.set(each, answer);
    return answer;
  }
}

/** A target that nothing holds. */
const NOBODY: WaitTarget = {};

/** Whether only other fibers can end the wait. */
function isBlocking(wait: AnyWait): boolean {
  return wait.target?.holder !== undefined && !wait.isLimited;
}

function link(from: Node, to: Node, wait: AnyWait | undefined): void {
  from.edges.push({ to, wait });
  to.dependents.push(from);
}
