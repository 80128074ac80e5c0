// The part of `@opentelemetry/api` that Weft calls, written out so that Weft needs no package.

export type Attributes = Record<string, string | number | boolean | undefined>;

export interface Context {
  getValue(key: symbol): unknown;
  setValue(key: symbol, value: unknown): Context;
  deleteValue(key: symbol): Context;
}

export interface SpanContext {
  traceId: string;
  spanId: string;
  traceFlags: number;
}

export interface Span {
  spanContext(): SpanContext;
  updateName(name: string): unknown;
  setAttributes(attributes: Attributes): unknown;
  addEvent(name: string, attributes?: Attributes): unknown;
  setStatus(status: { code: number; message?: string }): unknown;
  end(): void;
}

export interface SpanOptions {
  kind?: number;
  attributes?: Attributes;
  links?: { context: SpanContext }[];
}

export interface Tracer {
  startSpan(name: string, options: SpanOptions, context: Context): Span;
}

export interface MetricOptions {
  description: string;
  unit: string;
  advice?: { explicitBucketBoundaries: number[] };
}

export interface Histogram {
  record(value: number, attributes?: Attributes): void;
}

export interface Counter {
  add(value: number, attributes?: Attributes): void;
}

export interface ObservableResult {
  observe(instrument: object, value: number, attributes?: Attributes): void;
}

export interface Meter {
  createCounter(name: string, options: MetricOptions): Counter;
  createHistogram(name: string, options: MetricOptions): Histogram;
  createObservableCounter(name: string, options: MetricOptions): object;
  createObservableUpDownCounter(name: string, options: MetricOptions): object;
  createObservableGauge(name: string, options: MetricOptions): object;
  addBatchObservableCallback(callback: (result: ObservableResult) => void, of: object[]): void;
  removeBatchObservableCallback(callback: (result: ObservableResult) => void, of: object[]): void;
}

export interface MeterProvider {
  getMeter(name: string, version: string): Meter;
}

export interface Getter<Carrier> {
  get(carrier: Carrier, key: string): string | undefined;
  keys(carrier: Carrier): string[];
}

export interface Api {
  readonly context: {
    active(): Context;
    with(context: Context, fn: () => void): unknown;
  };
  readonly trace: {
    getTracer(name: string, version: string): Tracer;
    getSpan(context: Context): Span | undefined;
    setSpan(context: Context, span: Span): Context;
    deleteSpan(context: Context): Context;
  };
  readonly metrics: { getMeterProvider(): MeterProvider };
  readonly propagation: {
    inject(context: Context, carrier: Record<string, string>): void;
    extract<Carrier>(context: Context, carrier: Carrier, getter?: Getter<Carrier>): Context;
  };
}

/** The name of Weft's tracer and meter. */
export const SCOPE = "@weft/weft";

/** The values of the API's enums, which its default export lacks. */
export const SpanKind = { INTERNAL: 0, SERVER: 1, PRODUCER: 3, CONSUMER: 4 } as const;
export const STATUS_ERROR = 2;

/** A histogram of seconds, with the buckets that the conventions give for HTTP and messaging. */
export function createDuration(meter: Meter, name: string, description: string): Histogram {
  const bounds = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];
  const advice = { explicitBucketBoundaries: bounds };
  return meter.createHistogram(name, { description, unit: "s", advice });
}
