/** A value's place in a list. */
export interface ListNode<T> {
  readonly value: T;
  previous: ListNode<T> | undefined;
  next: ListNode<T> | undefined;
}

/**
 * Values in order of arrival, for those that soon leave again. A Set would hash each of them, and
 * rebuild its table every few removals.
 */
export class LinkedList<T> implements Iterable<T> {
  #first: ListNode<T> | undefined;
  #last: ListNode<T> | undefined;
  size = 0;

  add(value: T): ListNode<T> {
    const node = { value, previous: this.#last, next: undefined };
    if (this.#last === undefined) this.#first = node;
    else this.#last.next = node;
    this.size++;
    return this.#last = node;
  }

  /** Removes the newest value. */
  pop(): T | undefined {
    const node = this.#last;
    if (node !== undefined) this.remove(node);
    return node?.value;
  }

  /** The node must be in this list. */
  remove(node: ListNode<T>): void {
    const { previous, next } = node;
    if (previous === undefined) this.#first = next;
    else previous.next = next;
    if (next === undefined) this.#last = previous;
    else next.previous = previous;
    // A dead node that the collector has yet to find would keep all later ones in memory.
    node.previous = node.next = undefined;
    this.size--;
  }

  /** Goes over a copy, so the loop may add and remove. */
  [Symbol.iterator](): Iterator<T> {
    const values = [];
    for (let node = this.#first; node !== undefined; node = node.next) values.push(node.value);
    return values.values();
  }
}
