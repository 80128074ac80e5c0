// The module that each of Weft's threads starts in. It imports the public classes, so the threads
// cannot name it, and `service/mod.ts` tells them of it.
import { type Entry, locateEntry, ownUrl } from "../../_internal/runtime/bundle.ts";
import { VERSION } from "../../_internal/version.ts";

/** Imports the entry. */
export type LoadEntry = () => Promise<unknown>;

/** On a thread of Weft's, the global under this key hears of each copy of Weft that is loaded. */
const ON_COPY = Symbol.for(`weft@${VERSION}.onCopy`);

let locate: () => Entry;
let entry: Entry | undefined;

/** `load` must be a plain `() => import(…)`, in the module whose `import.meta.url` is given. */
export function defineEntry(load: LoadEntry, metaUrl: string | undefined): void {
  locate = () => locateEntry(load, ownUrl(metaUrl));
  Reflect.get(globalThis, ON_COPY)?.(load, ownUrl(metaUrl));
}

/** A thread starts its own threads from what it was started from. */
export function inheritEntry(inherited: Entry): void {
  entry = inherited;
}

/** Throws if a bundler has put it out of reach. */
export function threadEntry(): Entry {
  return entry ??= locate();
}

/** From now on, calls back when a copy of Weft is loaded on this thread, with its file's URL. */
export function watchCopies(listener: (load: LoadEntry, url: string | undefined) => void): void {
  Object.defineProperty(globalThis, ON_COPY, { value: listener });
}
