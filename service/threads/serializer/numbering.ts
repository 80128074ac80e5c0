/** Up to this size, searching the list is quicker than making a map. */
const MAX_SEARCHED = 8;

/** Numbers things in the order in which they first occur. */
export class Numbering<T> {
  readonly #list: T[] = [];
  #numbers: Map<T, number> | undefined;

  get size(): number {
    return this.#list.length;
  }

  numberOf(item: T): number | undefined {
    if (this.#numbers !== undefined) return this.#numbers.get(item);
    const number = this.#list.indexOf(item);
    return number < 0 ? undefined : number;
  }

  add(item: T): void {
    const number = this.#list.push(item) - 1;
    if (this.#numbers !== undefined) this.#numbers.set(item, number);
    else if (number >= MAX_SEARCHED) {
      this.#numbers = new Map(this.#list.map((each, n) => [each, n]));
    }
  }

  /** Forgets all but the first `size`. */
  truncate(size: number): void {
    for (const item of this.#list.splice(size)) this.#numbers?.delete(item);
  }
}
