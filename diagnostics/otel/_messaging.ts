// A push to a RedisChannel and the job that it becomes, by OpenTelemetry's messaging conventions.
// A job has exactly one value, so its span can be a child of the push and share its trace.
import { elapsed } from "../../_internal/runtime/timers.ts";
import { currentFiber, type Observer } from "../../service/_core/mod.ts";
import {
  type Attributes,
  type Counter,
  createDuration,
  type Histogram,
  type Span,
  SpanKind,
} from "./_api.ts";
import { INTERRUPTED, markFailed, recordThrow } from "./_errors.ts";
import type { Telemetry } from "./_telemetry.ts";

type Instruments = { count: Counter; duration: Histogram };

function labelsOf(operation: "send" | "process", channel: string): Attributes {
  return {
    "messaging.system": "redis",
    "messaging.operation.name": operation,
    "messaging.operation.type": operation,
    "messaging.destination.name": channel,
  };
}

/** Makes the observers of pushes and jobs. */
export function messagingObservers(telemetry: Telemetry): Pick<Observer, "push" | "job"> {
  const { api, tracer, meter, root } = telemetry;
  const counter = (name: string, description: string) =>
    meter.createCounter(name, { description, unit: "{message}" });
  const sends: Instruments = {
    count: counter("messaging.client.sent.messages", "Pushes that were attempted."),
    duration: createDuration(meter, "messaging.client.operation.duration", "Duration of pushes."),
  };
  const jobs: Instruments = {
    count: counter("messaging.client.consumed.messages", "Values given to a handler."),
    duration: createDuration(meter, "messaging.process.duration", "Duration of jobs."),
  };
  return {
    push({ channel }) {
      const parent = api.context.active();
      const labels = labelsOf("send", channel);
      const options = { kind: SpanKind.PRODUCER, attributes: { ...labels } };
      const span = tracer.startSpan(`send ${channel}`, options, parent);
      const { failed, ended } = measure(span, labels, sends);
      return {
        carrier: telemetry.carrierOf(api.trace.setSpan(parent, span)),
        failed,
        ended(status) {
          // A push that finds the channel closed, or times out, says so without throwing.
          if (typeof status === "string" && status !== "success") {
            markFailed(span, { type: labels["error.type"] = status });
          }
          ended();
        },
      };
    },
    job({ channel, id, attempt, carrier }) {
      // The span around `consume()` outlasts any number of jobs, so it is a link and no parent.
      const parent = telemetry.withCarrier(root, carrier);
      const links = [parent, api.context.active()].flatMap((context) => {
        const linked = api.trace.getSpan(context);
        return linked === undefined ? [] : [{ context: linked.spanContext() }];
      });
      const labels = labelsOf("process", channel);
      const attributes = { ...labels, "messaging.message.id": id, "weft.job.attempt": attempt };
      const options = { kind: SpanKind.CONSUMER, attributes, links };
      const span = tracer.startSpan(`process ${channel}`, options, parent);
      const context = api.trace.setSpan(parent, span);
      const { failed, ended } = measure(span, labels, jobs);
      const fiber = currentFiber();
      let hasThrown = false;
      return {
        run: (fn) => api.context.with(context, fn),
        failed(error) {
          hasThrown = true;
          failed(error);
        },
        ended() {
          // A handler may catch its cancellation and return, but its job still comes again.
          if (!hasThrown && fiber?.hasSeenCancellation) span.setAttributes(INTERRUPTED);
          ended();
        },
      };
    },
  };
}

/** Ends the span of a push or a job, and counts and times it with the same `error.type`. */
function measure(span: Span, labels: Attributes, { count, duration }: Instruments) {
  const start = elapsed();
  return {
    failed(error: unknown): void {
      const type = recordThrow(span, error);
      if (type !== undefined) labels["error.type"] = type;
    },
    ended(): void {
      span.end();
      count.add(1, labels);
      duration.record((elapsed() - start) / 1000, labels);
    },
  };
}
