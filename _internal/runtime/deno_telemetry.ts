// With OTEL_DENO=true, both of Deno's servers make a span for each request and record its duration.
// This file finds that span, so that Weft can complete it and need not make a second one.
import { isServedRequest } from "./request.ts";
import { deno } from "./host.ts";
import { type Fields, symbolOf } from "./symbols.ts";

/** A span that Deno has begun. It has the request's method and URL already. */
export interface RuntimeSpan<S> {
  readonly span: S;
  /** Whether Deno will add the response's status, and mark a 5xx as an error. */
  readonly getsStatus: boolean;
  /** Calls back once Deno has done with the span, which is then the callback's to end. */
  whenReleased(callback: () => void): void;
}

/** A request may pass through several servers, and only the first gets Deno's span. */
const claimed = new WeakSet<object>();

function providerIsDenos(signal: "trace" | "metrics"): boolean {
  const builtIn = deno?.telemetry;
  const registry = (globalThis as unknown as Fields)[Symbol.for("opentelemetry.js.api.1")];
  const provider = (registry as Record<string, unknown> | undefined)?.[signal];
  return provider !== undefined &&
    provider === (signal === "trace" ? builtIn?.tracerProvider : builtIn?.meterProvider);
}

/** `native` is a `Request`, or a response of `node:http`. */
export function runtimeRecordsDuration(native: object | undefined): boolean {
  return native !== undefined && providerIsDenos("metrics") &&
    (!(native instanceof Request) || isServedRequest(native));
}

/** Deno's span for this request, if it made one. `active` is the span of the present context. */
export function takeRuntimeSpan<S extends { end(): void }>(
  native: object | undefined,
  active: S | undefined,
): RuntimeSpan<S> | undefined {
  if (native === undefined || !providerIsDenos("trace")) return undefined;
  if (!(native instanceof Request)) return takeFromResponse(native as Fields);
  if (active === undefined || !isServedRequest(native) || claimed.has(native)) return undefined;
  claimed.add(native);
  return holdOpen(active);
}

/** `node:http` never makes its span the active one, and never ends it if the client leaves. */
function takeFromResponse<S>(response: Fields): RuntimeSpan<S> | undefined {
  const key = symbolOf(response, "kOtelSpan");
  const span = key && response[key] as S | null;
  if (!span) return undefined;
  response[key!] = null;
  return { span, getsStatus: false, whenReleased: (callback) => callback() };
}

/** `Deno.serve` ends its span as soon as it has the response, before a streamed body has gone. */
function holdOpen<S extends { end(): void }>(span: S): RuntimeSpan<S> {
  const { end } = span;
  let isReleased = false;
  let onReleased: (() => void) | undefined;
  span.end = () => {
    span.end = end;
    isReleased = true;
    onReleased?.();
  };
  return {
    span,
    getsStatus: true,
    whenReleased(callback) {
      if (isReleased) callback();
      else onReleased = callback;
    },
  };
}
