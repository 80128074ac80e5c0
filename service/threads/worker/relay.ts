// The worker's side of an observed task. The observer lives on the calling thread, so it sends the
// source of a `Relay`. That takes its context into the task, and out again with each callback and
// each value that the task pushes to Redis.
import { createAsyncVariable } from "../../../_internal/runtime/async_variable.ts";
import { addObserver, callWrapped, currentFiber, type Relay } from "../../_core/mod.ts";
import type { Handoff } from "../pool/task.ts";
import type { SourceRunner } from "../source.ts";

/** The carrier that came with the task to which the running code belongs. */
const taskCarrier = createAsyncVariable<string>();
/** Undefined until an observed task has come. */
let current: { source: string; relay: Relay } | undefined;

/** A task whose context cannot be relayed still runs, and only its trace is the poorer. */
function ignore(): void {}

/** Calls `fn`, in the task's fiber, in the context that came with the task. */
export function inRelayedContext<T>(
  sources: SourceRunner,
  [source, carrier]: Handoff,
  fn: () => T,
): T {
  const enter = (call: () => void) => {
    if (current?.source !== source) {
      const relay = sources.call(source, []) as Relay;
      if (current === undefined) addObserver(currentFiber()!.service, { push: observePush });
      current = { source, relay };
    }
    current.relay.run(carrier, call);
  };
  return taskCarrier.enter(taskCarrier.frameWith(carrier), () => callWrapped(enter, fn, ignore));
}

function observePush(): { carrier: string | undefined } {
  return { carrier: relayedCarrier() };
}

/** The present context of an observed task. Where the relay knows none, it is the task's own. */
export function relayedCarrier(): string | undefined {
  const carrier = current && taskCarrier.get();
  if (carrier === undefined) return undefined;
  try {
    return current!.relay.carrier() ?? carrier;
  } catch {
    return carrier;
  }
}
