// A task's span is made on the calling thread, and lasts from `async()` until the outcome is back.
// It is the parent of the spans that the task makes on its worker, and of its callbacks' spans.
import type { Observation, Operations, Relay } from "../../service/_core/mod.ts";
import { type Context, type Getter, SpanKind } from "./_api.ts";
import { recordThrow } from "./_errors.ts";
import { MAX_CARRIER, type Telemetry } from "./_telemetry.ts";

type Fields = Record<string, string>;

/** What every copy of the API on a thread shares: the providers that were registered there. */
interface Registry {
  context?: { active(): Context; with(context: Context, fn: () => void): void };
  propagation?: {
    inject(
      context: Context,
      fields: Fields,
      setter: { set(fields: Fields, key: string, value: string): void },
    ): void;
    extract(context: Context, fields: Fields, getter: Getter<Fields>): Context;
  };
}

/**
 * Runs on the worker, from its source, so it may use nothing else in this file. The user's `api`
 * cannot cross threads, and so it goes to the registry behind that. It looks each time, because a
 * task's module may register a provider as it loads. It has no inner function but methods, since a
 * bundler that keeps names wraps the others in a helper of its own.
 */
function createRelay(maxCarrier: number): Relay {
  const key = Symbol.for("opentelemetry.js.api.1");
  return {
    run(carrier, fn) {
      const { context, propagation }: Registry = Reflect.get(globalThis, key) ?? {};
      if (!context || !propagation) return fn();
      const getter: Getter<Fields> = { get: Reflect.get, keys: Object.keys };
      context.with(propagation.extract(context.active(), JSON.parse(carrier), getter), fn);
    },
    carrier() {
      const { context, propagation }: Registry = Reflect.get(globalThis, key) ?? {};
      if (!context || !propagation) return undefined;
      const fields = {};
      propagation.inject(context.active(), fields, { set: Reflect.set });
      const carrier = JSON.stringify(fields);
      return carrier === "{}" || carrier.length > maxCarrier ? undefined : carrier;
    },
  };
}

const RELAY = `() => (${createRelay})(${MAX_CARRIER})`.replace(/\n\s+/g, "\n");

/** Makes the observer of tasks. */
export function taskObserver(telemetry: Telemetry): (task: Operations["task"]) => Observation {
  const { api, tracer } = telemetry;
  return ({ name }) => {
    const parent = api.context.active();
    const span = tracer.startSpan(name === "" ? "task" : `task ${name}`, {
      kind: SpanKind.INTERNAL,
      attributes: name === "" ? {} : { "weft.task.name": name },
    }, parent);
    const context = api.trace.setSpan(parent, span);
    const carrier = telemetry.carrierOf(context);
    return {
      carrier,
      relay: RELAY,
      // A callback continues the span that was active on the worker, if the task has made one.
      run: (fn, inner) =>
        api.context.with(inner === carrier ? context : telemetry.withCarrier(context, inner), fn),
      failed: (error) => recordThrow(span, error),
      ended: () => span.end(),
    };
  };
}
