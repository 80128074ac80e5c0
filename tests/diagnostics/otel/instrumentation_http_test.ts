import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { HttpInstrumentation } from "npm:@opentelemetry/instrumentation-http@0.302.0";
import { socketEngine } from "@weft/weft/http/socket";
import { instrument } from "@weft/weft/otel";
import { dial, serve } from "../../support/http.ts";
import { until } from "../../support/mod.ts";
import { api, registerSdk } from "./sdk.ts";

Deno.test("the span of instrumentation-http gets the route and the exception, and no twin", async () => {
  await using sdk = registerSdk();
  const instrumentation = new HttpInstrumentation();
  using _patch = { [Symbol.dispose]: () => instrumentation.disable() };
  // It patches the module when that is next required.
  createRequire(import.meta.url)("http");
  await using it = await serve({ engine: socketEngine });
  using _ = instrument(it.service, api);
  it.server.onHttpRequest("/a/<int>", "POST", () => it.service.async(() => JSON.parse("{")));
  await using client = await dial(it.port, "POST /a/1 HTTP/1.0\r\nContent-Length: 1\r\n\r\nx");
  await client.until("500");
  await until(() => sdk.spans().length >= 2);
  await it.server.close();

  const [task, request, ...others] = sdk.spans();
  assert.deepEqual(others, []);
  assert.equal(request.instrumentationScope.name, "@opentelemetry/instrumentation-http");
  assert.equal(request.name, "POST /a/<int>");
  assert.equal(request.events[0].attributes["exception.type"], "SyntaxError");
  assert.equal(task.parentSpanContext.spanId, request.spanContext().spanId);
  const durations = (await sdk.collect())["http.server.request.duration"];
  assert.deepEqual(durations.map((it) => [it.attributes["http.route"], it.value.count]), [
    ["/a/<int>", 1],
  ]);
  assert.equal(it.service.errors.splice(0).length, 1);
});
