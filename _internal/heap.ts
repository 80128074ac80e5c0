export interface HeapNode<T> {
  readonly rank: number;
  readonly order: number;
  readonly value: T;
  /** The place in the heap, or -1 once removed. */
  index: number;
}

/** Lowest rank first, and first come within a rank. Any node is removed in O(log n). */
export class Heap<T> {
  #nodes: HeapNode<T>[] = [];
  #added = 0;

  get first(): HeapNode<T> | undefined {
    return this.#nodes[0];
  }

  get size(): number {
    return this.#nodes.length;
  }

  /** A caller that gives `order` for every node can put one back in the place that it had. */
  add(rank: number, value: T, order: number = this.#added++): HeapNode<T> {
    const node = { rank, order, value, index: this.#nodes.length };
    this.#nodes.push(node);
    this.#settle(node, node.index);
    return node;
  }

  shift(): T | undefined {
    const node = this.first;
    if (node !== undefined) this.remove(node);
    return node?.value;
  }

  remove(node: HeapNode<T>): void {
    if (node.index < 0) return;
    const last = this.#nodes.pop()!;
    if (last !== node) this.#settle(last, node.index);
    node.index = -1;
    // pop() does not give an array's memory back.
    if (this.#nodes.length === 0) this.#nodes = [];
  }

  /** Puts `node` in its place, starting from the hole at `index`. */
  #settle(node: HeapNode<T>, index: number): void {
    const nodes = this.#nodes;
    while (index > 0) {
      const parent = nodes[(index - 1) >> 1];
      if (!precedes(node, parent)) break;
      index = this.#move(parent, index);
    }
    for (let left = 2 * index + 1; left < nodes.length; left = 2 * index + 1) {
      const takeRight = left + 1 < nodes.length && precedes(nodes[left + 1], nodes[left]);
      const child = nodes[takeRight ? left + 1 : left];
      if (!precedes(child, node)) break;
      index = this.#move(child, index);
    }
    this.#move(node, index);
  }

  /** Returns the place that `node` left. */
  #move(node: HeapNode<T>, to: number): number {
    const from = node.index;
    this.#nodes[node.index = to] = node;
    return from;
  }
}

function precedes<T>(a: HeapNode<T>, b: HeapNode<T>): boolean {
  return a.rank < b.rank || (a.rank === b.rank && a.order < b.order);
}
