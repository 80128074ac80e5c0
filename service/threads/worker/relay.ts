// The worker's side of an observed task. The observer lives on the calling thread, so it sends the
// source of a `Relay`, which takes its context into the task and out again with each callback.
import { callWrapped, type Relay } from "../../_core/mod.ts";
import type { Handoff } from "../pool/task.ts";
import type { SourceRunner } from "../source.ts";

/** Undefined until an observed task has come. */
let current: { source: string; relay: Relay } | undefined;

/** A task whose context cannot be relayed still runs, and only its trace is the poorer. */
function ignore(): void {}

/** Calls `fn` in the context that came with the task. */
export function inRelayedContext<T>(
  sources: SourceRunner,
  [source, carrier]: Handoff,
  fn: () => T,
): T {
  const enter = (call: () => void) => {
    if (current?.source !== source) current = { source, relay: sources.call(source, []) as Relay };
    current.relay.run(carrier, call);
  };
  return callWrapped(enter, fn, ignore);
}

/** The present context, for a call to the parent. */
export function relayedCarrier(): string | undefined {
  try {
    return current?.relay.carrier();
  } catch {
    return undefined;
  }
}
