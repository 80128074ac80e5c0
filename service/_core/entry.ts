/** The two ends of a list of entries. */
export interface EntryList<T, D> {
  first: Entry<T, D> | undefined;
  last: Entry<T, D> | undefined;
  size: number;
  /** For a queue that other threads have to know about. Neither may wake an entry. */
  entered?(entry: Entry<T, D>): void;
  left?(entry: Entry<T, D>): void;
}

/** A place in a wait queue. It is its own list node, so it leaves in O(1). */
export abstract class Entry<T, D = undefined> {
  #list: EntryList<T, D> | undefined;
  #previous: Entry<T, D> | undefined;
  #next: Entry<T, D> | undefined;

  /** `data` is what the waiter brought, such as the value to push. Read it before waking. */
  constructor(readonly data: D) {}

  /** The entry behind it in its queue. */
  get next(): Entry<T, D> | undefined {
    return this.#next;
  }

  /** Offers a value, and leaves the queue. False means that it was not taken: offer it on. */
  abstract wake(value: T): boolean;

  /** Ends the entry with an error, and leaves the queue. */
  abstract fail(error: unknown): boolean;

  enter(list: EntryList<T, D>): void {
    this.#list = list;
    this.#previous = list.last;
    if (list.last === undefined) list.first = this;
    else list.last.#next = this;
    list.last = this;
    list.size++;
    list.entered?.(this);
  }

  /** Harmless if the entry has left already. */
  leave(): void {
    const list = this.#list;
    if (list === undefined) return;
    if (this.#previous === undefined) list.first = this.#next;
    else this.#previous.#next = this.#next;
    if (this.#next === undefined) list.last = this.#previous;
    else this.#next.#previous = this.#previous;
    list.size--;
    this.#list = this.#previous = this.#next = undefined;
    list.left?.(this);
  }
}
