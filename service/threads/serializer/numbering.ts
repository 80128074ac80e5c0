/** Numbers things in the order in which they first occur. */
export class Numbering<T> {
  readonly #list: T[] = [];
  readonly #numbers = new Map<T, number>();

  get size(): number {
    return this.#list.length;
  }

  numberOf(item: T): number | undefined {
    return this.#numbers.get(item);
  }

  add(item: T): void {
    this.#numbers.set(item, this.#list.push(item) - 1);
  }

  /** Forgets all but the first `size`. */
  truncate(size: number): void {
    for (const item of this.#list.splice(size)) this.#numbers.delete(item);
  }
}
