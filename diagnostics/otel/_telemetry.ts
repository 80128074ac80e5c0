import { VERSION } from "../../_internal/version.ts";
import { inEmptyContext } from "../../service/_core/mod.ts";
import { type Api, type Context, type Meter, SCOPE, type Tracer } from "./_api.ts";

/** The longest carrier. It is what the W3C asks a platform to pass on of baggage alone. */
export const MAX_CARRIER = 8_192;

/** The user's API, with Weft's tracer and meter, and the moving of a context as text. */
export class Telemetry {
  readonly api: Api;
  readonly tracer: Tracer;
  readonly meter: Meter;
  /** The context of work that has no caller in this process. */
  readonly root: Context;

  constructor(api: Api) {
    this.api = api;
    this.tracer = api.trace.getTracer(SCOPE, VERSION);
    this.meter = api.metrics.getMeterProvider().getMeter(SCOPE, VERSION);
    this.root = api.trace.deleteSpan(inEmptyContext(() => api.context.active()));
  }

  /** The propagator's fields as JSON. Baggage that makes them too long is left out. */
  carrierOf(context: Context): string | undefined {
    const fields: Record<string, string> = {};
    this.api.propagation.inject(context, fields);
    let carrier = JSON.stringify(fields);
    if (carrier.length > MAX_CARRIER) carrier = JSON.stringify({ ...fields, baggage: undefined });
    return carrier === "{}" || carrier.length > MAX_CARRIER ? undefined : carrier;
  }

  /** `context` with what the carrier holds. One that another program has garbled holds nothing. */
  withCarrier(context: Context, carrier: string | undefined): Context {
    if (carrier === undefined) return context;
    let fields;
    try {
      fields = Object.entries(JSON.parse(carrier)).filter(([, it]) => typeof it === "string");
    } catch {
      return context;
    }
    return this.api.propagation.extract(context, Object.fromEntries(fields));
  }
}
