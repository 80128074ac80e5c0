/**
 * Traces and metrics for a service, through your own `@opentelemetry/api`.
 *
 * @module
 */
export { instrument, type OpenTelemetryApi } from "./instrument.ts";
