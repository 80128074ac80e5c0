// An OTLP collector on loopback, and the processes that export to it.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { ROOT, until } from "../../support/mod.ts";

/** As OTLP numbers them, which is one more than the API does. */
export const KIND = { internal: 1, server: 2, client: 3, producer: 4, consumer: 5 };
export const ERROR = 2;

function attributesOf(list = []) {
  const entries = list.map(({ key, value }) => {
    const [[type, content]] = Object.entries(value);
    return [key, type === "intValue" ? Number(content) : content];
  });
  const attributes = Object.fromEntries(entries);
  assert.equal(Object.keys(attributes).length, entries.length, `an attribute twice: ${entries}`);
  return attributes;
}

const serviceOf = (resource) => attributesOf(resource.attributes)["service.name"];

/** A trace that a client has begun, with the headers that continue it. */
export function newTrace(flags = "01") {
  const [traceId, spanId] = [16, 8].map((size) => randomBytes(size).toString("hex"));
  return { traceId, spanId, headers: { traceparent: `00-${traceId}-${spanId}-${flags}` } };
}

export function startCollector() {
  const spans = [];
  /** The latest points of each metric, by its scope and name. */
  const metrics = new Map();
  const faults = [];
  function received({ resourceSpans = [], resourceMetrics = [] }) {
    for (const { resource, scopeSpans } of resourceSpans) {
      for (const span of scopeSpans.flatMap((it) => it.spans)) {
        spans.push({
          status: {},
          links: [],
          ...span,
          service: serviceOf(resource),
          attributes: attributesOf(span.attributes),
          exceptions: (span.events ?? []).filter(({ name }) => name === "exception")
            .map((event) => attributesOf(event.attributes)),
        });
      }
    }
    for (const { scope, metrics: list } of resourceMetrics.flatMap((it) => it.scopeMetrics)) {
      for (const { name, sum, gauge, histogram } of list) {
        const points = (sum ?? gauge ?? histogram).dataPoints.map((point) => ({
          name,
          attributes: attributesOf(point.attributes),
          value: Number(point.asDouble ?? point.asInt ?? point.count),
        }));
        metrics.set(`${scope.name} ${name}`, points);
      }
    }
  }
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    // A process may end in the middle of an export.
    const batch = await request.json().catch(() => ({}));
    try {
      received(batch);
    } catch (error) {
      faults.push(error);
    }
    return Response.json({});
  });
  const inTrace = ({ traceId }) => spans.filter((span) => span.traceId === traceId);
  return {
    url: `http://127.0.0.1:${server.addr.port}`,
    spans,
    inTrace,
    /** Waits for the trace's spans with these names. */
    async named(trace, ...names) {
      const find = () => names.map((name) => inTrace(trace).find((span) => span.name === name));
      await until(() => faults.length > 0 || find().every(Boolean), `spans ${names}`);
      assert.ifError(faults[0]);
      return find();
    },
    /** The points of a metric, from every scope. A histogram's value is its count. */
    points: (name) => [...metrics.values()].flat().filter((point) => point.name === name),
    async [Symbol.asyncDispose]() {
      await server.shutdown();
      assert.ifError(faults[0]);
    },
  };
}

/**
 * Starts `deno ...args`, which exports to the collector through `provider`: "deno" or "sdk". It
 * resolves with the first line that the program prints. Disposal stops it with SIGTERM.
 */
export async function startProgram(collector, provider, args, name = "app") {
  // No setting of the machine's may send the telemetry elsewhere.
  const inherited = Object.entries(Deno.env.toObject()).filter(([key]) => !/^OTEL_/.test(key));
  const child = new Deno.Command(Deno.execPath(), {
    args,
    cwd: ROOT,
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
    clearEnv: true,
    env: {
      ...Object.fromEntries(inherited),
      NO_COLOR: "1",
      ...provider === "deno" && { OTEL_DENO: "true", OTEL_DENO_CONSOLE: "ignore" },
      OTEL_SERVICE_NAME: name,
      OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
      OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
      OTEL_BSP_SCHEDULE_DELAY: "20",
      OTEL_METRIC_EXPORT_INTERVAL: "200",
    },
  }).spawn();
  let [stdout, hasEnded] = ["", false];
  const stderr = new Response(child.stderr).text();
  const ended = (async () => {
    for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) stdout += text;
    await child.status;
    hasEnded = true;
  })();
  async function stop() {
    if (!hasEnded) child.kill("SIGTERM");
    const timer = setTimeout(() => child.kill("SIGKILL"), 20_000);
    await ended;
    clearTimeout(timer);
    return { ...await child.status, stderr: await stderr };
  }
  await until(() => hasEnded || stdout.includes("\n"), "a first line", 120_000).catch(() => {});
  if (!stdout.includes("\n")) assert.fail(`The program did not start: ${(await stop()).stderr}`);
  return { line: stdout.split("\n")[0], stop, [Symbol.asyncDispose]: stop };
}
