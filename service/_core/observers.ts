// How the layers above tell `diagnostics/` what they do, without importing it. A layer tests
// `hasObservers`, which is all that it pays while nobody observes, and then calls `beginOperation`.
// Whatever an observer throws is caught here, so it cannot change how an operation ends.
import { currentFiber } from "./context.ts";
import type { Observation, Observer, Operations, Refusal } from "./observer_types.ts";
import type { ServiceCore } from "./service_core.ts";

/** One observer of one service. */
class Subscription {
  readonly service: ServiceCore;
  readonly observer: Observer;
  #hasReported = false;

  constructor(service: ServiceCore, observer: Observer) {
    this.service = service;
    this.observer = observer;
  }

  /** Only the first failure is reported, as a broken observer would fail for every operation. */
  readonly report = (cause: unknown): void => {
    if (this.#hasReported) return;
    this.#hasReported = true;
    const message = "Cannot record telemetry: the tracer, meter or other observer threw. " +
      "The work goes on, and its later failures are not reported";
    this.service.report(new Error(message, { cause }));
  };

  guard<T>(call: () => T): T | undefined {
    try {
      return call();
    } catch (error) {
      this.report(error);
    }
  }
}

/** It is replaced and never changed, so that an observer may leave while it is being called. */
let subscriptions: readonly Subscription[] = [];

/** Whether any service on this thread is observed. */
export let hasObservers = false;

/** An observer's subscription. Operations that have begun are still followed to their end. */
export interface Observing extends Disposable {
  /** Runs other code of the observer's, and treats what that throws as its failure. */
  guard<T>(call: () => T): T | undefined;
}

/** Tells `observer` of the service's operations, until disposed. */
export function addObserver(service: ServiceCore, observer: Observer): Observing {
  const subscription = new Subscription(service, observer);
  subscriptions = [...subscriptions, subscription];
  hasObservers = true;
  return {
    guard: (call) => subscription.guard(call),
    [Symbol.dispose]() {
      subscriptions = subscriptions.filter((it) => it !== subscription);
      hasObservers = subscriptions.length > 0;
    },
  };
}

/** What happens outside any fiber counts for the first service that is observed for its kind. */
function subscribersTo(kind: keyof Observer, service: ServiceCore | undefined): Subscription[] {
  service ??= subscriptions.find((it) => kind in it.observer)?.service;
  return subscriptions.filter((it) => it.service === service && kind in it.observer);
}

/** One operation, as all its observers follow it. No method throws an error of theirs. */
export class Operation {
  #parts: [Subscription, Observation][];
  /** These two come from the newest observer that has a carrier. */
  readonly carrier: string | undefined;
  readonly relay: string | undefined;

  constructor(parts: [Subscription, Observation][]) {
    const newest = parts.findLast(([, it]) => it.carrier !== undefined)?.[1];
    this.#parts = parts;
    this.carrier = newest?.carrier;
    this.relay = newest?.relay;
  }

  /** Calls `fn` once, in the observers' context. */
  run<T>(fn: () => T, carrier?: string): T {
    for (const [{ report }, observation] of this.#parts) {
      if (observation.run === undefined) continue;
      const inner = fn;
      fn = () => callWrapped((call) => observation.run!(call, carrier), inner, report);
    }
    return fn();
  }

  answered(status: number): void {
    for (const [owner, it] of this.#parts) owner.guard(() => it.answered?.(status));
  }

  failed(error: unknown): void {
    for (const [owner, it] of this.#parts) owner.guard(() => it.failed?.(error));
  }

  broke(error: unknown): void {
    for (const [owner, it] of this.#parts) owner.guard(() => it.broke?.(error));
  }

  /** After this call, the observers hear no more of the operation. */
  ended(result?: unknown): void {
    const parts = this.#parts;
    this.#parts = [];
    for (const [owner, it] of parts) owner.guard(() => it.ended?.(result));
  }
}

/** Calls `fn` exactly once: inside `wrap`, or after it if that fails to call it. */
export function callWrapped<T>(
  wrap: (call: () => void) => void,
  fn: () => T,
  report: (error: unknown) => void,
): T {
  let outcome = undefined as { value: T } | { error: unknown } | undefined;
  try {
    wrap(() => {
      try {
        outcome ??= { value: fn() };
      } catch (error) {
        outcome = { error };
      }
    });
  } catch (error) {
    report(error);
  }
  if (outcome === undefined) return fn();
  if ("error" in outcome) throw outcome.error;
  return outcome.value;
}

/** Undefined if nobody follows it. Otherwise the caller has to call `ended`. */
export function beginOperation<K extends keyof Operations>(
  kind: K,
  details: Operations[K],
  service: ServiceCore | undefined = currentFiber()?.service,
): Operation | undefined {
  const parts: [Subscription, Observation][] = [];
  for (const subscription of subscribersTo(kind, service)) {
    const begin = subscription.observer[kind] as (it: Operations[K]) => Observation | undefined;
    const observation = subscription.guard(() => begin.call(subscription.observer, details));
    if (observation !== undefined) parts.push([subscription, observation]);
  }
  return parts.length === 0 ? undefined : new Operation(parts);
}

/** Calls `body` at once, in the caller's fiber, as an operation that lasts until it has settled. */
export function observed<K extends "push" | "job", T>(
  kind: K,
  details: Operations[K],
  body: (carrier: string | undefined) => T,
): T | Promise<Awaited<T>> {
  const operation = hasObservers ? beginOperation(kind, details) : undefined;
  return operation === undefined ? body(undefined) : follow(operation, body);
}

async function follow<T>(
  operation: Operation,
  body: (carrier: string | undefined) => T,
): Promise<Awaited<T>> {
  let result: Awaited<T> | undefined;
  try {
    return result = await operation.run(() => body(operation.carrier));
  } catch (error) {
    operation.failed(error);
    throw error;
  } finally {
    operation.ended(result);
  }
}

/** Tells of a limiter's refusal. Test `hasObservers` first. */
export function noteRefusal(refusal: Refusal): void {
  for (const it of subscribersTo("refusal", currentFiber()?.service)) {
    it.guard(() => it.observer.refusal!(refusal));
  }
}
