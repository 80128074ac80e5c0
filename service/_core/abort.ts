import { inEmptyContext } from "./context.ts";

export interface AbortWatcher {
  aborted(reason: unknown): void;
}

// An EventTarget scans its listeners to add or remove one, which is quadratic when many waits
// share a signal. So each signal gets one listener, and only while something watches it.
const watchersOf = new WeakMap<AbortSignal, Set<AbortWatcher>>();

function onAbort(this: AbortSignal): void {
  const watchers = watchersOf.get(this) ?? [];
  for (const watcher of watchers) {
    unwatchAbort(this, watcher);
    watcher.aborted(this.reason);
  }
}

export function watchAbort(signal: AbortSignal, watcher: AbortWatcher): void {
  let watchers = watchersOf.get(signal);
  if (watchers === undefined) {
    watchersOf.set(signal, watchers = new Set());
    inEmptyContext(() => signal.addEventListener("abort", onAbort));
  }
  watchers.add(watcher);
}

export function unwatchAbort(signal: AbortSignal, watcher: AbortWatcher): void {
  const watchers = watchersOf.get(signal);
  if (!watchers?.delete(watcher) || watchers.size > 0) return;
  watchersOf.delete(signal);
  signal.removeEventListener("abort", onAbort);
}
