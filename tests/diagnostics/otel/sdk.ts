// The OpenTelemetry JavaScript SDK as this thread's provider. It detects no resources.
import * as api from "npm:@opentelemetry/api@1.10.0";
import { AsyncLocalStorageContextManager } from "npm:@opentelemetry/context-async-hooks@3.1.2";
import {
  CompositePropagator,
  W3CBaggagePropagator,
  W3CTraceContextPropagator,
} from "npm:@opentelemetry/core@3.1.2";
import { resourceFromAttributes } from "npm:@opentelemetry/resources@3.1.2";
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from "npm:@opentelemetry/sdk-metrics@3.1.2";
import {
  InMemorySpanExporter,
  SimpleSpanProcessor,
  TracerProvider,
} from "npm:@opentelemetry/sdk-trace@3.1.2";

export { api };

/** Exports to memory unless given exporters. `processors` hear of each span too. */
export function registerSdk({
  name = "test",
  spans = new InMemorySpanExporter(),
  metrics = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE),
  interval = 3_600_000,
  processors = [],
} = {}) {
  const resource = resourceFromAttributes({ "service.name": name });
  const reader = new PeriodicExportingMetricReader({
    exporter: metrics,
    exportIntervalMillis: interval,
  });
  const spanProcessors = [new SimpleSpanProcessor({ exporter: spans }), ...processors];
  const tracers = new TracerProvider({ resource, spanProcessors });
  const meters = new MeterProvider({ resource, readers: [reader] });
  const propagators = [new W3CTraceContextPropagator(), new W3CBaggagePropagator()];
  api.context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  api.propagation.setGlobalPropagator(new CompositePropagator({ propagators }));
  api.trace.setGlobalTracerProvider(tracers);
  api.metrics.setGlobalMeterProvider(meters);
  return {
    spans: () => spans.getFinishedSpans(),
    /** Collects now, and gives each metric's points by its name. */
    async collect() {
      const { resourceMetrics, errors } = await reader.collect();
      if (errors.length > 0) throw errors[0];
      const all = resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
      return Object.fromEntries(all.map((it) => [it.descriptor.name, it.dataPoints]));
    },
    async [Symbol.asyncDispose]() {
      for (const part of [api.context, api.propagation, api.trace, api.metrics]) part.disable();
      await tracers.forceFlush().catch(() => {});
      await Promise.all([tracers.shutdown(), meters.shutdown()]);
    },
  };
}
