/** This many are held strongly. Most fibers never have more, and a WeakRef is slow to make. */
const MAX_RECENT = 8;

/**
 * The promises that a fiber awaits, by the promise of each `await` or `then`. Some never settle,
 * such as the loser of a race with a cleared timer, and they lead to that race's result. So the
 * older ones are held weakly, and go when nothing is left that could settle them.
 */
export class OpenAwaits {
  readonly #recent = new Map<object, object>();
  #older: { awaited: WeakMap<object, object>; keys: WeakRef<object>[] } | undefined;
  #pruneAt = 0;

  add(key: object, awaited: object): void {
    if (this.#recent.size >= MAX_RECENT) this.#weaken();
    this.#recent.set(key, awaited);
  }

  /** Removes the entry, and returns the promise that was awaited. */
  take(key: object): object | undefined {
    const awaited = this.#recent.get(key) ?? this.#older?.awaited.get(key);
    if (awaited !== undefined && !this.#recent.delete(key)) this.#older!.awaited.delete(key);
    return awaited;
  }

  *values(): Generator<object> {
    yield* this.#recent.values();
    for (const key of this.#older?.keys ?? []) {
      const awaited = this.#older!.awaited.get(key.deref()!);
      if (awaited !== undefined) yield awaited;
    }
  }

  #weaken(): void {
    const older = this.#older ??= { awaited: new WeakMap(), keys: [] as WeakRef<object>[] };
    if (older.keys.length >= this.#pruneAt) {
      older.keys = older.keys.filter((key) => older.awaited.has(key.deref()!));
      this.#pruneAt = 2 * older.keys.length;
    }
    for (const [key, awaited] of this.#recent) {
      older.awaited.set(key, awaited);
      older.keys.push(new WeakRef(key));
    }
    this.#recent.clear();
  }
}
