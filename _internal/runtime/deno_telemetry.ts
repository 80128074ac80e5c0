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

/** A request may pass through several servers, and Deno's records are those of the first. */
const claimed = new WeakSet<object>();

function providerIsDenos(signal: "trace" | "metrics"): boolean {
  const builtIn = deno?.telemetry;
  const registry = (globalThis as unknown as Fields)[Symbol.for("opentelemetry.js.api.1")];
  const provider = (registry as Record<string, unknown> | undefined)?.[signal];
  return provider !== undefined &&
    provider === (signal === "trace" ? builtIn?.tracerProvider : builtIn?.meterProvider);
}

/**
 * What Deno records of a request by itself. `native` is a `Request` or a response of `node:http`,
 * and `active` is the span of the present context.
 */
export function claimRuntimeTelemetry<S extends { end(): void }>(
  native: object | undefined,
  active: S | undefined,
): { span?: RuntimeSpan<S>; recordsDuration: boolean } {
  const traces = providerIsDenos("trace");
  const recordsDuration = providerIsDenos("metrics");
  if (native === undefined || !(traces || recordsDuration)) return { recordsDuration: false };
  if (!(native instanceof Request)) {
    return { span: takeFromResponse(native as Fields), recordsDuration };
  }
  if (!isServedRequest(native) || claimed.has(native)) return { recordsDuration: false };
  claimed.add(native);
  return { span: traces && active ? holdOpen(active) : undefined, recordsDuration };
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
