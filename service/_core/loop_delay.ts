// The event loop's delay is how late a timer fires. One timer measures it for all who watch on this
// thread, and exists only while somebody does. It is a native timer and not the real clock's, which
// holds back late timers on purpose, and whose timers a simulation takes for pending work.
import { elapsed, type NativeTimer, setTimeout } from "../../_internal/runtime/timers.ts";
import { inEmptyContext } from "./context.ts";

/** Milliseconds between samples, while the loop keeps up. */
const LOOP_DELAY_RESOLUTION = 10;

const watchers = new Set<{ onSample(delay: number): void }>();
let timer: NativeTimer | undefined;
let dueAt = 0;

/**
 * Calls back with each sample, in milliseconds, until the result is disposed. The callback runs in
 * an empty context and must not throw. Watching keeps no process alive.
 */
export function watchLoopDelay(onSample: (delay: number) => void): Disposable {
  const watcher = { onSample };
  watchers.add(watcher);
  if (timer === undefined) inEmptyContext(arm);
  return {
    [Symbol.dispose]() {
      if (!watchers.delete(watcher) || watchers.size > 0) return;
      timer?.[Symbol.dispose]();
      timer = undefined;
    },
  };
}

function arm(): void {
  dueAt = elapsed() + LOOP_DELAY_RESOLUTION;
  timer = setTimeout(sample, LOOP_DELAY_RESOLUTION);
  timer.unref();
}

function sample(): void {
  const delay = Math.max(0, elapsed() - dueAt);
  arm();
  for (const { onSample } of watchers) onSample(delay);
}
