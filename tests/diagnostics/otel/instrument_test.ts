// The life of an instrumentation, with the JavaScript SDK in this process.
import assert from "node:assert/strict";
import {
  FiberGroup,
  FiberInterruptedError,
  HttpServer,
  MemoryRateLimiter,
  Mutex,
  scope,
  sleepFor,
  sseResponse,
  ThreadRateLimiter,
  TimeoutError,
} from "@weft/weft";
import { instrument } from "@weft/weft/otel";
import { dial, onEachEngine, serve } from "../../support/http.ts";
import { delay, manyTurns, range, testService, until } from "../../support/mod.ts";
import { api, registerSdk } from "./sdk.ts";

const { ERROR, UNSET } = api.SpanStatusCode;
const namesIn = (sdk) => sdk.spans().map(({ name }) => name);
const parentOf = (span) => span.parentSpanContext?.spanId;
const idOf = (span) => span.spanContext().spanId;
const valueOf = async (sdk, name) => (await sdk.collect())[name]?.[0].value;
const inSpan = (name, fn) =>
  api.trace.getTracer("test").startActiveSpan(name, async (span) => {
    try {
      return await fn(span);
    } finally {
      span.end();
    }
  });

function localServer(service, handler = () => new Response("ok"), options = {}) {
  const server = new HttpServer(service, { listen: false, ...options });
  server.onHttpRequest("/", "*", handler);
  return {
    server,
    ask: (path = "/", init = {}) => server.fetch(new Request(`http://a${path}`, init)),
  };
}

Deno.test("instrument says what it needs in place of a wrong argument", async () => {
  await using service = testService();
  assert.throws(() => instrument(api, service), /service must be a Service/);
  for (const wrong of [undefined, {}, api.trace, { trace: api.trace }]) {
    assert.throws(() => instrument(service, wrong), /api must be the whole module, as from import/);
  }
});

Deno.test("with no provider, everything works and nothing is reported", async () => {
  await using service = testService();
  using _ = instrument(service, api.default);
  const { ask } = localServer(service, async () => Response.json(await service.async(() => 7)));
  assert.equal(await (await ask()).json(), 7);
});

Deno.test("a second call records nothing twice, and the last disposal undoes all", async () => {
  await using sdk = registerSdk();
  await using service = testService();
  const { ask } = localServer(service);
  const [first, second] = [instrument(service, api), instrument(service, api.default)];
  await ask();
  first[Symbol.dispose]();
  first[Symbol.dispose]();
  await ask();
  assert.equal(await valueOf(sdk, "weft.fiber.started"), 2);
  second[Symbol.dispose]();
  await ask();
  await service.async(() => {});
  assert.deepEqual(namesIn(sdk), ["GET /", "GET /"]);
  const after = await sdk.collect();
  assert.equal(after["http.server.request.duration"][0].value.count, 2);
  assert.notEqual(after["weft.task.completed"]?.[0].value, 1);

  using _again = instrument(service, api);
  await ask();
  assert.equal(namesIn(sdk).length, 3);
  assert.equal(await valueOf(sdk, "weft.fiber.started"), service.stats().fibers.started);
});

Deno.test("a span that is open at the disposal still ends", async () => {
  await using sdk = registerSdk();
  await using service = testService();
  const telemetry = instrument(service, api);
  const { ask } = localServer(service, () => (telemetry[Symbol.dispose](), new Response()));
  await ask();
  assert.deepEqual(namesIn(sdk), ["GET /"]);
});

Deno.test("two services add up, a total never falls, and a third is left out", async () => {
  await using sdk = registerSdk();
  await using one = testService();
  await using two = testService();
  await using other = testService();
  using _one = instrument(one, api);
  const second = instrument(two, api);
  for (const service of [one, two, other]) {
    await localServer(service).ask();
    service.execute(() => sleepFor(60_000));
    await service.execute(() => assert.fail()).join().catch(() => {});
  }
  const read = async () => {
    const metrics = await sdk.collect();
    return ["alive", "started", "failed"].map((it) => metrics[`weft.fiber.${it}`][0].value);
  };
  assert.equal(sdk.spans().length, 2);
  assert.deepEqual(await read(), [2, 6, 2]);
  second[Symbol.dispose]();
  assert.deepEqual(await read(), [1, 6, 2]);
});

Deno.test("the pool's figures are those of stats()", async () => {
  await using sdk = registerSdk();
  await using service = testService({ workers: 1 });
  using _ = instrument(service, api);
  await service.async(() => {});
  const started = Promise.withResolvers();
  for (const _ of range(4)) {
    service.async((go) => go().then(() => sleepFor(60_000)), started.resolve);
  }
  await started.promise;
  const metrics = await sdk.collect();
  const names = ["task.queued", "task.running", "task.completed", "worker.count"];
  assert.deepEqual(names.map((name) => metrics[`weft.${name}`][0].value), [3, 1, 1, 1]);
});

Deno.test("a stall shows in the event loop's delay", async () => {
  await using sdk = registerSdk();
  await using service = testService();
  using _ = instrument(service, api);
  await delay(30);
  for (const end = performance.now() + 200; performance.now() < end;);
  await delay(30);
  const metrics = await sdk.collect();
  const [min, p50, p99, max] = ["min", "p50", "p99", "max"]
    .map((name) => metrics[`nodejs.eventloop.delay.${name}`][0].value);
  assert.ok(max >= 0.18 && max < 60, `${max}`);
  assert.ok(0 <= min && min <= p50 && p50 <= p99 && p99 === max);
});

Deno.test("refusals are counted by rule, with no key and in bounded variety", async () => {
  await using sdk = registerSdk();
  await using service = testService();
  using _ = instrument(service, api);
  const shared = new ThreadRateLimiter({ burst: 1, rate: 0.001 });
  for (const _ of range(4)) shared.checkpoint("secret");
  shared.getRemaining("secret");
  for (const i of range(500)) new MemoryRateLimiter({ burst: 2, rate: i + 1 }).decide(`key${i}`, 3);
  const points = (await sdk.collect())["weft.rate_limit.refusals"];
  assert.equal(points.length, 101);
  assert.equal(points.reduce((sum, { value }) => sum + value, 0), 503);
  assert.equal(points[0].value, 3);
  assert.deepEqual(points[0].attributes, {
    "weft.rate_limit.limiter": "ThreadRateLimiter",
    "weft.rate_limit.burst": 1,
    "weft.rate_limit.rate": 0.001,
  });
  assert.doesNotMatch(JSON.stringify(points), /secret|key\d/);
});

Deno.test("server.fetch() continues its caller's span", async () => {
  await using sdk = registerSdk();
  await using service = testService();
  using _ = instrument(service, api);
  const { ask } = localServer(service);
  await service.execute(() => scope(() => inSpan("caller", () => ask("/?sig=abc&q=1&design=x"))));
  const [request, caller] = sdk.spans();
  assert.equal(parentOf(request), idOf(caller));
  assert.equal(request.attributes["url.query"], "sig=REDACTED&q=1&design=x");
  assert.ok(!("client.address" in request.attributes));
});

Deno.test("credentials in a query are left out of the span", async () => {
  await using sdk = registerSdk();
  await using service = testService();
  using _ = instrument(service, api);
  const names = [
    "token",
    "access_token",
    "apiKey",
    "Password",
    "client_secret",
    "X-Amz-Credential",
  ];
  const queryWith = (value) => `${names.map((name) => `${name}=${value}`).join("&")}&monkey=1&key`;
  await localServer(service).ask(`/?${queryWith("a=b")}`);
  assert.equal(sdk.spans()[0].attributes["url.query"], queryWith("REDACTED"));
});

onEachEngine(
  "requests that share a lock, a group and a pool keep their own traces",
  async (engine) => {
    await using sdk = registerSdk();
    await using service = testService();
    using _ = instrument(service, api);
    const mutex = new Mutex();
    const group = await service.execute(() => new FiberGroup({ limit: 2 }));
    const server = new HttpServer(service, { port: 0, engine });
    server.onHttpRequest("/<int>", "POST", async (request, [n]) => {
      const step = (name) => inSpan(`${name} ${n}`, () => sleepFor(1));
      await request.text();
      await group.execute(step, "group");
      await service.async({ name: `${n}` }, (call) => call("callback"), step);
      using _guard = await mutex.guard();
      await step("lock");
      return sseResponse(() => step("stream"));
    });
    const base = await server.ready;
    await Promise.all(
      range(8).map(async (client) => {
        for (const n of range(3)) {
          await (await fetch(`${base}${client * 3 + n}`, { method: "POST", body: "x" })).text();
        }
      }),
    );
    await until(() => sdk.spans().length === 24 * 6);
    const below = (span) => sdk.spans().filter((it) => parentOf(it) === idOf(span));
    const outline = (span) =>
      below(span).flatMap((it) => [it.name, ...outline(it).map((name) => ` ${name}`)]);
    const roots = sdk.spans().filter((it) => parentOf(it) === undefined);
    assert.equal(roots.length, 24);
    for (const root of roots) {
      const n = root.attributes["url.path"].slice(1);
      const expected = ["group", "task", " callback", "lock", "stream"].map((it) => `${it} ${n}`);
      assert.deepEqual(outline(root), expected);
    }
  },
);

onEachEngine("a listener made inside a span does not put requests under it", async (engine) => {
  await using sdk = registerSdk();
  await using it = await inSpan("start-up", () => serve({ engine, trustedProxies: ["127.0.0.1"] }));
  using _ = instrument(it.service, api);
  await (await it.fetch("/", { headers: { "x-forwarded-for": "192.0.2.1" } })).text();
  await until(() => sdk.spans().length === 2);
  const { attributes } = sdk.spans()[1];
  assert.equal(parentOf(sdk.spans()[1]), undefined);
  assert.equal(attributes["client.address"], "192.0.2.1");
  assert.equal(attributes["network.peer.address"], "127.0.0.1");
});

Deno.test("a made-up method is _OTHER, unless a route names it", async () => {
  await using sdk = registerSdk();
  await using service = testService();
  using _ = instrument(service, api);
  const { server, ask } = localServer(service);
  server.onHttpRequest("/dav", "PROPFIND", () => new Response());
  await ask("/", { method: "BREW" });
  await ask("/", { method: "*" });
  await ask("/dav", { method: "PROPFIND" });
  assert.deepEqual(namesIn(sdk), ["HTTP /", "HTTP /", "PROPFIND /dav"]);
  assert.equal(sdk.spans()[0].attributes["http.request.method"], "_OTHER");
  assert.equal(sdk.spans()[0].attributes["http.request.method_original"], "BREW");
});

Deno.test("a request that is shed has a span, and an error that becomes a 4xx is no failure", async () => {
  await using sdk = registerSdk();
  await using service = testService();
  using _ = instrument(service, api);
  const gate = Promise.withResolvers();
  const onError = () => new Response(null, { status: 409 });
  const { ask } = localServer(service, () => gate.promise, { maxRequests: 1, onError });
  const first = ask();
  await ask();
  gate.reject(new (class Conflict extends Error {})());
  await first;
  const [shed, mapped] = sdk.spans();
  assert.deepEqual([shed.name, shed.status.code, shed.attributes["error.type"]], [
    "GET /",
    ERROR,
    "503",
  ]);
  assert.equal(mapped.status.code, UNSET);
  assert.equal(mapped.events[0].attributes["exception.type"], "Conflict");
});

Deno.test("any thrown value is recorded, and a megabyte of message is cut", async () => {
  await using sdk = registerSdk();
  await using service = testService();
  using _ = instrument(service, api);
  const thrown = [undefined, "text", Object.create(null), new Error("x".repeat(1024 * 1024))];
  const { ask } = localServer(service, () => Promise.reject(thrown.shift()));
  for (const _ of range(4)) assert.equal((await ask()).status, 500);
  const events = sdk.spans().map(({ events }) => events[0].attributes);
  assert.deepEqual(events.map((it) => it["exception.type"]), [
    "_OTHER",
    "_OTHER",
    "_OTHER",
    "Error",
  ]);
  assert.equal(events[1]["exception.message"], "text");
  assert.ok(JSON.stringify(events[3]).length < 20_000);
  assert.match(events[3]["exception.stacktrace"], /instrument_test\.ts/);
  assert.equal(service.errors.splice(0).length, 4);
});

onEachEngine("a client that leaves before the answer shows as an interruption", async (engine) => {
  await using sdk = registerSdk();
  await using it = await serve({ engine });
  using _ = instrument(it.service, api);
  const entered = Promise.withResolvers();
  const left = Promise.withResolvers();
  it.server.onHttpRequest("/", "GET", async () => {
    entered.resolve();
    await left.promise;
    // The handler asks for no signal, so it can only give the server many turns in which to notice.
    await manyTurns();
    return new Response("too late");
  });
  {
    await using _client = await dial(it.port, "GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    await entered.promise;
  }
  left.resolve();
  await until(() => sdk.spans().length === 1);
  const [{ attributes, status, events }] = sdk.spans();
  assert.deepEqual([attributes["weft.interrupted"], status.code, events], [true, UNSET, []]);
});

Deno.test("a task's span shows its failure, its timeout and its cancellation", async () => {
  await using sdk = registerSdk();
  await using service = testService({ workers: 1 });
  using _ = instrument(service, api);
  await assert.rejects(service.async({ name: "parse" }, () => JSON.parse("{")).join(), SyntaxError);
  await assert.rejects(service.async({ timeout: 5 }, () => sleepFor(60_000)).join(), TimeoutError);
  await assert.rejects(service.async((it) => it, new WeakMap()).join(), /cloneable/);
  const cancelled = service.async(() => sleepFor(60_000));
  cancelled.cancel();
  await assert.rejects(cancelled.join(), FiberInterruptedError);
  assert.deepEqual(
    sdk.spans().map(({ name, status, attributes }) => [name, status.code, attributes]),
    [
      ["task parse", ERROR, { "weft.task.name": "parse", "error.type": "SyntaxError" }],
      ["task", ERROR, { "error.type": "TimeoutError" }],
      ["task", ERROR, { "error.type": "WorkerError" }],
      ["task", UNSET, { "weft.interrupted": true }],
    ],
  );
});

Deno.test("callbacks of a worker with no provider are in their own task's span", async () => {
  await using sdk = registerSdk();
  await using service = testService({ workers: 1, tasksPerWorker: 8 });
  using _ = instrument(service, api);
  const task = (callback) => sleepFor(5).then(() => callback());
  const active = () => idOf(api.trace.getActiveSpan());
  const seen = await Promise.all(
    range(8).map((i) => service.async({ name: `${i}` }, task, active)),
  );
  const spans = range(8).map((i) => sdk.spans().find(({ name }) => name === `task ${i}`));
  assert.deepEqual(seen, spans.map(idOf));
});

Deno.test("an SDK that a task's module registers has the trace from the first call", async () => {
  await using sdk = registerSdk();
  await using service = testService({ workers: 1 });
  const telemetry = instrument(service, api);
  const { report } = service.asyncModule(import.meta.resolve("./fixtures/own_sdk.ts"));
  const active = () => api.trace.getActiveSpan()?.spanContext().spanId;
  const { id, parent, seen } = await report(active);
  assert.deepEqual([parent, seen], [idOf(sdk.spans()[0]), id]);
  telemetry[Symbol.dispose]();
  assert.partialDeepStrictEqual(await report(active), { parent: undefined, seen: undefined });
});

onEachEngine("stop() ends every open span, and leaves no timer behind", async (engine) => {
  await using sdk = registerSdk();
  await using it = await serve({ engine }, { workers: 1 });
  const { server, service } = it;
  using _ = instrument(service, api);
  const entered = Promise.withResolvers();
  const stuck = (go) => go().then(() => sleepFor(60_000));
  server.onHttpRequest("/slow", "GET", () => scope(() => service.async(stuck, entered.resolve)));
  server.onHttpRequest("/feed", "GET", () => sseResponse(() => sleepFor(60_000)));
  server.onWebSocket("/socket", (socket) => socket.getString());
  const slow = it.fetch("/slow").then((response) => response.text(), () => {});
  const feed = (await it.fetch("/feed")).text();
  const socket = new WebSocket(it.wsUrl("/socket"));
  await new Promise((resolve) => socket.onopen = resolve);
  const closed = new Promise((resolve) => socket.onclose = resolve);
  await entered.promise;
  service.stop({ timeout: 2_500 });
  await service.run();
  assert.deepEqual(namesIn(sdk).sort(), ["GET /feed", "GET /slow", "GET /socket", "task stuck"]);
  await Promise.all([slow, feed, closed]);
  assert.equal(await valueOf(sdk, "weft.fiber.alive"), 0);
  const delays = () => valueOf(sdk, "nodejs.eventloop.delay.max");
  for (const end = performance.now() + 100; performance.now() < end;);
  const before = await delays();
  await delay(30);
  assert.equal(await delays(), before);
});

for (const hook of ["onStart", "onEnd"]) {
  onEachEngine(`a span processor that throws in ${hook} breaks no work`, async (engine) => {
    const idle = async () => {};
    const processor = { onStart: idle, onEnd: idle, forceFlush: idle, shutdown: idle };
    processor[hook] = () => assert.fail("broken");
    await using _sdk = registerSdk({ processors: [processor] });
    await using it = await serve({ engine });
    using _ = instrument(it.service, api);
    const answer = async () => Response.json(await it.service.async((get) => get(), () => 42));
    it.server.onHttpRequest("/", "GET", answer);
    for (const _ of range(3)) assert.equal(await (await it.fetch("/")).json(), 42);
    await it.server.close();
    assert.deepEqual(it.service.errors.splice(0).map(({ cause }) => cause.message), ["broken"]);
  });
}

Deno.test("an exporter that throws breaks no work", async () => {
  let calls = 0;
  const spans = { export: () => assert.fail(`broken ${++calls}`), shutdown: async () => {} };
  await using _sdk = registerSdk({ spans });
  await using service = testService();
  using _ = instrument(service, api);
  const { ask } = localServer(service, async () => Response.json(await service.async(() => 7)));
  assert.equal(await (await ask()).json(), 7);
  assert.equal(calls, 2);
});
