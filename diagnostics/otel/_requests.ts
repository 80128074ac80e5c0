// A request has one server span. Where the runtime or OpenTelemetry's own instrumentation of
// `node:http` has begun it, Weft completes that span, and otherwise it makes one.
import { claimRuntimeTelemetry, type RuntimeSpan } from "../../_internal/runtime/deno_telemetry.ts";
import { elapsed } from "../../_internal/runtime/timers.ts";
import { HttpError } from "../../http/http_error.ts";
import { isOnly, type Observation, type ObservedRequest } from "../../service/_core/mod.ts";
import {
  type Api,
  type Attributes,
  type Context,
  createDuration,
  type Getter,
  type Histogram,
  type Span,
  SpanKind,
  STATUS_ERROR,
} from "./_api.ts";
import { type Failure, INTERRUPTED, markFailed, recordException } from "./_errors.ts";
import {
  methodOf,
  routeAttributes,
  schemeOf,
  spanName,
  targetAttributes,
} from "./_request_attributes.ts";
import type { Telemetry } from "./_telemetry.ts";

const HEADERS: Getter<Headers> = {
  get: (headers, name) => headers.get(name) ?? undefined,
  keys: (headers) => [...headers.keys()],
};

/** Where `@opentelemetry/instrumentation-http` keeps its span, and looks for a framework's route. */
const RPC_METADATA = Symbol.for("OpenTelemetry SDK Context Key RPC_METADATA");
type RpcMetadata = { type: string; span: Span; route?: string };

/** Makes the observer of requests. */
export function requestObserver(telemetry: Telemetry): (request: ObservedRequest) => Observation {
  const duration = createDuration(
    telemetry.meter,
    "http.server.request.duration",
    "Duration of HTTP server requests.",
  );
  return (request) => {
    const active = telemetry.api.context.active();
    const metadata = active.getValue(RPC_METADATA) as RpcMetadata | undefined;
    if (request.isCall || metadata?.type !== "http") {
      return new RequestSpan(telemetry, request, active, duration);
    }
    metadata.route = request.route;
    return {
      failed: (error) => isAnswer(error) || recordException(metadata.span, error),
      broke: (error) => markFailed(metadata.span, recordException(metadata.span, error)),
    };
  };
}

/** An HttpError below 500 is a way to answer, and no failure. */
function isAnswer(error: unknown): boolean {
  return isOnly((it) => it instanceof HttpError && it.status < 500, error);
}

/**
 * `base` with what the request's headers carry. A request that one server hands to another still
 * has its client's headers, and the span that has continued that trace is the nearer parent.
 */
function incomingContext(api: Api, request: ObservedRequest, base: Context): Context {
  const context = api.propagation.extract(base, request.headers, HEADERS);
  const [near, far] = [base, context].map((it) => api.trace.getSpan(it));
  const isSameTrace = near !== undefined &&
    near.spanContext().traceId === far?.spanContext().traceId;
  return isSameTrace ? api.trace.setSpan(context, near) : context;
}

class RequestSpan implements Observation {
  readonly #telemetry: Telemetry;
  readonly #span: Span;
  readonly #runtime: RuntimeSpan<Span> | undefined;
  readonly #context: Context;
  /** Undefined if the runtime records it. */
  readonly #duration: Histogram | undefined;
  readonly #labels: Attributes;
  readonly #asksToUpgrade: boolean;
  readonly #start = elapsed();
  #status = 0;
  /** What the handler threw. The status that it led to decides whether the request has failed. */
  #thrown: Failure | undefined;
  /** What broke the body or the socket, whatever the status. */
  #broken: Failure | undefined;

  constructor(
    telemetry: Telemetry,
    request: ObservedRequest,
    active: Context,
    duration: Histogram,
  ) {
    const { api, tracer, root } = this.#telemetry = telemetry;
    const { route, native } = request;
    const url = URL.parse(request.url);
    const method = methodOf(request);
    const name = spanName(method, route);
    const attributes = routeAttributes(request, url);
    this.#labels = { "http.request.method": method, "url.scheme": schemeOf(url) };
    if (route !== undefined) this.#labels["http.route"] = route;
    this.#asksToUpgrade = request.headers.has("upgrade");

    // A listener runs in the context in which it was made, and that is no request's parent.
    const incoming = () => incomingContext(api, request, request.isCall ? active : root);
    const activeSpan = api.trace.getSpan(active);
    const builtIn = claimRuntimeTelemetry(native, activeSpan);
    this.#runtime = builtIn.span;
    this.#duration = builtIn.recordsDuration ? undefined : duration;
    if (this.#runtime === undefined) {
      const parent = incoming();
      Object.assign(attributes, targetAttributes(request, url));
      this.#span = tracer.startSpan(name, { kind: SpanKind.SERVER, attributes }, parent);
      this.#context = api.trace.setSpan(parent, this.#span);
    } else {
      const span = this.#span = this.#runtime.span;
      span.updateName(name);
      span.setAttributes(attributes);
      this.#context = span === activeSpan ? active : api.trace.setSpan(incoming(), span);
    }
  }

  run(fn: () => void): void {
    this.#telemetry.api.context.with(this.#context, fn);
  }

  answered(status: number): void {
    this.#status = status;
  }

  failed(error: unknown): void {
    if (!isAnswer(error)) this.#thrown = recordException(this.#span, error);
  }

  broke(error: unknown): void {
    this.#broken ??= recordException(this.#span, error);
  }

  ended(isComplete: unknown): void {
    const status = this.#status;
    const failure = status >= 500
      ? { type: String(status), message: (this.#thrown ?? this.#broken)?.message }
      : this.#broken;
    const finish = () => this.#endSpan(failure, isComplete === true);
    if (this.#runtime === undefined) finish();
    else this.#runtime.whenReleased(finish);
    // How long a WebSocket or raw connection stayed open says nothing of the server's speed.
    if (this.#duration === undefined || status === 101) return;
    this.#labels["http.response.status_code"] = status;
    if (failure !== undefined) this.#labels["error.type"] = failure.type;
    this.#duration.record((elapsed() - this.#start) / 1000, this.#labels);
  }

  #endSpan(failure: Failure | undefined, isComplete: boolean): void {
    const span = this.#span;
    // Deno keeps both values of an attribute that is set twice.
    const hasStatus = this.#runtime?.getsStatus === true;
    // The 101 of a raw route is a placeholder: its handler writes a status line that we do not read.
    const isKnown = this.#status !== 101 || this.#asksToUpgrade;
    if (!hasStatus && isKnown) span.setAttributes({ "http.response.status_code": this.#status });
    if (hasStatus && this.#status >= 500) {
      span.setStatus({ code: STATUS_ERROR, message: failure!.message });
    } else if (failure !== undefined) markFailed(span, failure);
    if (!isComplete && this.#broken === undefined) span.setAttributes(INTERRUPTED);
    span.end();
  }
}
