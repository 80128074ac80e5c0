// What a collector receives from a real process, for each provider and each way into a server.
import assert from "node:assert/strict";
import { connectWebSocket } from "@weft/weft";
import { dial } from "../../support/http.ts";
import { until } from "../../support/mod.ts";
import { ERROR, KIND, newTrace, startCollector, startProgram } from "./collector.ts";

const APP = "tests/diagnostics/otel/fixtures/app.ts";
const WAYS = {
  "Deno.serve": ["run", "-A", APP, "Deno.serve"],
  "socketEngine": ["run", "-A", APP, "socketEngine"],
  "deno serve": ["serve", "-A", "--host", "127.0.0.1", "--port", "0", APP, "deno serve"],
  "fetch() in Deno.serve": ["run", "-A", APP, "fetch"],
};
const MEGABYTE = 1024 * 1024;

const endsAfter = (a, b) => BigInt(a.endTimeUnixNano) > BigInt(b.startTimeUnixNano);

async function checkExports(test, provider, way) {
  await using collector = startCollector();
  await using app = await startProgram(collector, provider, WAYS[way]);
  using client = Deno.createHttpClient({});
  const origin = `127.0.0.1:${app.line}`;
  const traces = [];
  const begin = () => traces[traces.push(newTrace()) - 1];
  async function ask(path, init = {}) {
    const trace = begin();
    const headers = { ...trace.headers, ...init.headers };
    return {
      trace,
      response: await fetch(`http://${origin}${path}`, { ...init, client, headers }),
    };
  }
  /** Makes a request, reads all of the answer, and gives the spans with these names. */
  async function spansOf(path, ...names) {
    const { trace, response } = await ask(path);
    await response.bytes().catch(() => {});
    return collector.named(trace, ...names);
  }

  await test.step("a span has its route, and continues the client's trace", async () => {
    const { trace, response } = await ask("/users/7?a=b", { headers: { "user-agent": "probe" } });
    assert.equal(await response.text(), "user");
    const [span, inner] = await collector.named(trace, "GET /users/<int>", "in handler");
    assert.equal(span.kind, KIND.server);
    assert.equal(span.parentSpanId, trace.spanId);
    assert.equal(inner.parentSpanId, span.spanId);
    assert.equal(Number(span.attributes["http.response.status_code"]), 200);
    assert.partialDeepStrictEqual(span.attributes, {
      "http.route": "/users/<int>",
      "http.request.method": "GET",
      "url.scheme": "http",
      "url.path": "/users/7",
      "url.query": "a=b",
      "user_agent.original": "probe",
      "server.port": Number(app.line),
      ...way !== "fetch() in Deno.serve" && { "client.address": "127.0.0.1" },
    });
    assert.ok(!span.status.code && !span.attributes["weft.interrupted"]);
    await spansOf("/sync", "GET /sync");
  });

  await test.step("a path with no route is not part of the name", async () => {
    const [span] = await spansOf("/nothing", "GET");
    assert.equal(Number(span.attributes["http.response.status_code"]), 404);
    assert.ok(!("http.route" in span.attributes) && !span.status.code);
  });

  await test.step("a handler's exception is recorded, and an HttpError below 500 is not", async () => {
    const [span] = await spansOf("/throws", "GET /throws");
    assert.deepEqual(span.status, { code: ERROR, message: "out of range" });
    assert.equal(span.attributes["error.type"], "500");
    assert.deepEqual(span.exceptions.map((it) => it["exception.type"]), ["RangeError"]);
    assert.match(span.exceptions[0]["exception.stacktrace"], /fixtures\/app\.ts:\d+/);
    const [refused] = await spansOf("/refuses", "GET /refuses");
    assert.ok(refused.exceptions.length === 0 && !refused.status.code);
  });

  await test.step("a span lasts until a streamed body is over, and shows its failure", async () => {
    const [span, inner] = await spansOf("/stream/end", "GET /stream/<string>", "in producer");
    assert.ok(endsAfter(span, inner) && !span.status.code && !span.attributes["weft.interrupted"]);
    assert.equal(inner.parentSpanId, span.spanId);
    for (
      const [path, name, type] of [
        ["/stream/throw", "GET /stream/<string>", "SyntaxError"],
        ["/foreign", "GET /foreign", "URIError"],
      ]
    ) {
      const [broken] = await spansOf(path, name);
      assert.deepEqual([broken.status.code, broken.attributes["error.type"]], [ERROR, type]);
      assert.equal(broken.exceptions.length, 1);
    }
  });

  await test.step("a client that leaves a feed ends its span, which is no error", async () => {
    const { trace, response } = await ask("/events");
    const reader = response.body.getReader();
    await reader.read();
    await reader.cancel();
    const [span] = await collector.named(trace, "GET /events");
    assert.ok(span.attributes["weft.interrupted"] && !span.status.code);
  });

  for (const message of way === "fetch() in Deno.serve" ? [] : ["end", "throw"]) {
    await test.step(`a WebSocket's span covers its handler (${message})`, async () => {
      const trace = begin();
      await using socket = await connectWebSocket(`ws://${origin}/socket`, trace);
      await socket.sendString(message);
      const [span, inner] = await collector.named(trace, "GET /socket", "on socket");
      assert.equal(inner.parentSpanId, span.spanId);
      assert.equal(Number(span.attributes["http.response.status_code"]), 101);
      assert.equal(span.attributes["error.type"], message === "throw" ? "EvalError" : undefined);
      assert.ok(endsAfter(span, inner) && !span.attributes["weft.interrupted"]);
    });
  }

  for (const size of [1, MEGABYTE]) {
    await test.step(`the trace follows ${size} bytes to a worker and back`, async () => {
      const init = { method: "POST", body: new Uint8Array(size), headers: { baggage: "user=ada" } };
      const { trace, response } = await ask("/measure", init);
      assert.deepEqual(await response.json(), { size, user: "ada" });
      const names = ["POST /measure", "task measure", "on worker", "in callback"];
      const chain = await collector.named(trace, ...names);
      assert.deepEqual(
        chain.map((span) => span.parentSpanId),
        [trace, ...chain.slice(0, -1)].map((span) => span.spanId),
      );
    });
  }

  await test.step("a continuation stays in its task's span", async () => {
    const [task, ...steps] = await spansOf("/count", "task countDown", "step 2", "step 1");
    assert.deepEqual(steps.map((span) => span.parentSpanId), [task.spanId, task.spanId]);
  });

  await test.step("on a worker with a provider, a plain function continues it too", async () => {
    const [task, inner] = await spansOf("/inline", "task inline", "in function");
    assert.equal(inner.parentSpanId, task.spanId);
  });

  await test.step("a server that is mounted on another has a span of its own", async () => {
    const [outer, inner] = await spansOf("/inner/1", "GET /inner/<path>", "GET /inner/<int>");
    assert.equal(inner.parentSpanId, outer.spanId);
    traces.pop();
  });

  if (way === "socketEngine") {
    await test.step("a raw route's span has no status", async () => {
      const [span] = await spansOf("/raw", "GET /raw");
      assert.ok(!("http.response.status_code" in span.attributes) && !span.status.code);
    });
  }

  await test.step("what no Request can hold is refused, and breaks no tracing", async () => {
    for (const line of ["TRACE /sync", "GET http://[/sync", "GET /sync"]) {
      await using peer = await dial(Number(app.line), `${line} HTTP/1.1\r\nHost: a b\r\n\r\n`);
      // The tracing of `Deno.serve` fails on an invalid URL before it calls Weft.
      const isDenos = provider === "deno" && way !== "socketEngine";
      const status = isDenos ? 500 : line.startsWith("TRACE") ? 501 : 400;
      assert.match(await peer.until("\r\n"), new RegExp(`^HTTP/1.1 ${status}`));
    }
    const errors = await (await ask("/errors")).response.json();
    assert.deepEqual(errors.filter((text) => /telemetry/.test(text)), []);
  });

  await test.step("the metrics count each request, refusal and task once", async () => {
    for (let i = 0; i < 3; i++) await spansOf("/limited", "GET /limited");
    const total = (name, filter = () => true) =>
      collector.points(name).filter(({ attributes }) => filter(attributes))
        .reduce((sum, { value }) => sum + value, 0);
    const refused = (attributes) => attributes["http.response.status_code"] === 429;
    await until(() => total("http.server.request.duration", refused) >= 2);
    await until(() => total("weft.rate_limit.refusals") === 2);
    await until(() => total("weft.task.completed") === 4);
    await until(() => total("nodejs.eventloop.delay.max") > 0);
    assert.equal(total("http.server.request.duration", refused), 2);
    assert.equal(
      total("http.server.request.duration", (it) => refused(it) && it["http.route"] === "/limited"),
      provider === "deno" && way === "socketEngine" ? 0 : 2,
    );
  });

  await test.step("each request has one server span", () => {
    const serverSpans = (trace) => collector.inTrace(trace).filter((it) => it.kind === KIND.server);
    assert.deepEqual(traces.map((trace) => serverSpans(trace).length), traces.map(() => 1));
  });
}

for (const provider of ["deno", "sdk"]) {
  for (const way of Object.keys(WAYS)) {
    Deno.test(`exports by ${provider}, ${way}`, (test) => checkExports(test, provider, way));
  }
}
