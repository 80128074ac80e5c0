import { mismatch } from "../../_internal/check.ts";
import { addObserver, type Observer } from "../../service/_core/mod.ts";
import { type Service, serviceCoreOf } from "../../service/service.ts";
import type { Api } from "./_api.ts";
import { messagingObservers } from "./_messaging.ts";
import { refusalObserver } from "./_refusals.ts";
import { requestObserver } from "./_requests.ts";
import { taskObserver } from "./_tasks.ts";
import { Telemetry } from "./_telemetry.ts";
import { reportStats } from "./_thread_metrics.ts";

/**
 * The module `@opentelemetry/api`, of version 1.4 or later. Only enough of it is named here to tell
 * it from other things, so that Weft's types need no package.
 */
export interface OpenTelemetryApi {
  /** The Context API. */
  readonly context: { active(): unknown };
  /** The Trace API. */
  readonly trace: { getTracer(name: string): unknown };
  /** The Metrics API. */
  readonly metrics: { getMeterProvider(): unknown };
  /** The Propagation API. */
  readonly propagation: { fields(): string[] };
}

const ACTION = "instrument a service";

/** Every copy of the API leads to the same providers, so a service is only instrumented once. */
const instrumented = new WeakMap<Service, { users: number; undo(): void }>();

/**
 * Records the service's requests, tasks and Redis jobs as spans, and its `stats()`, the event
 * loop's delay and limiters' refusals as metrics, until the result is disposed. Run Deno with
 * `OTEL_DENO=true`, or register the providers of an SDK before this call.
 *
 * A second call for the same service records nothing twice, and the recording ends when both
 * results are disposed. A tracer or meter that throws breaks no work: its first error goes to the
 * service's `onError`.
 *
 * ```ts
 * import * as api from "npm:@opentelemetry/api@1";
 * import { Service } from "@weft/weft";
 * import { instrument } from "@weft/weft/otel";
 *
 * await using service = new Service();
 * using _telemetry = instrument(service, api);
 * await service.async({ name: "add" }, (a: number, b: number) => a + b, 1, 2); // "task add"
 * ```
 */
export function instrument(service: Service, api: OpenTelemetryApi): Disposable {
  serviceCoreOf(service, ACTION);
  checkApi(api);
  const shared = instrumented.get(service) ?? { users: 0, undo: start(service, api) };
  instrumented.set(service, shared);
  shared.users++;
  let isDisposed = false;
  return {
    [Symbol.dispose]() {
      if (isDisposed) return;
      isDisposed = true;
      if (--shared.users > 0) return;
      instrumented.delete(service);
      shared.undo();
    },
  };
}

function checkApi(api: OpenTelemetryApi): asserts api is OpenTelemetryApi & Api {
  const methods = [
    api?.context?.active,
    api?.trace?.getTracer,
    api?.metrics?.getMeterProvider,
    api?.propagation?.fields,
  ];
  if (methods.every((it) => typeof it === "function")) return;
  const expected = 'the whole module, as from import * as api from "@opentelemetry/api"';
  throw new TypeError(mismatch(ACTION, "api", expected, api));
}

/** Returns what undoes it. If a provider throws here, nothing has been changed. */
function start(service: Service, api: Api): () => void {
  const telemetry = new Telemetry(api);
  const observer: Observer = {
    request: requestObserver(telemetry),
    task: taskObserver(telemetry),
    ...messagingObservers(telemetry),
    refusal: refusalObserver(telemetry.meter),
  };
  const stats = reportStats(api.metrics.getMeterProvider(), service);
  const observing = addObserver(serviceCoreOf(service, ACTION), observer);
  return () => {
    observing[Symbol.dispose]();
    observing.guard(() => stats[Symbol.dispose]());
  };
}
