import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { HttpServer, ManualResetEvent, MemoryRateLimiter, rateLimit, sleepFor } from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { ANY_ENGINE, dial, head, onEachEngine, serve } from "../support/http.ts";
import { parked, until } from "../support/mod.ts";

async function told(answer) {
  const response = await answer;
  return [response.status, await response.text()];
}

onEachEngine("middleware runs in order around every request", async (engine) => {
  await using it = await serve({ engine });
  const log = [];
  for (const name of ["outer", "inner"]) {
    it.server.use(async (_request, context, next) => {
      log.push(context.last = name);
      const response = await next();
      log.push(`${name} ${response.status}`);
      response.headers.append("set-cookie", `${name}=1`);
      return response;
    });
  }
  it.server.onHttpRequest("/", "GET", (_request, _args, context) => new Response(context.last));
  const response = await it.fetch("/");
  assert.deepEqual(await told(response), [200, "inner"]);
  assert.deepEqual(response.headers.getSetCookie(), ["inner=1", "outer=1"]);
  assert.deepEqual(log.splice(0), ["outer", "inner", "inner 200", "outer 200"]);
  await told(it.fetch("/missing"));
  assert.deepEqual(log, ["outer", "inner", "inner 404", "outer 404"]);
});

onEachEngine("a failure is reported once and answered with a bare 500", async (engine) => {
  await using it = await serve({ engine });
  const used = new Response("x");
  await used.text();
  const table = {
    "/throws": [() => JSON.parse("secret"), /secret/],
    "/rejects": [() => sleepFor(0).then(() => JSON.parse("secret")), /secret/],
    "/nothing": [() => {}, /GET \/nothing: .* must be a Response, received undefined/],
    "/used": [() => used, /consumed|locked/],
    "/error": [() => Response.error(), /error response|status 0/],
    "/forged": [
      () => new Response("", { headers: { a: "b\r\nc: d" } }),
      /header (value|'a' has invalid value)/i,
    ],
  };
  for (const [path, [handler, message]] of Object.entries(table)) {
    it.server.onHttpRequest(path, "GET", handler);
    assert.deepEqual(await told(it.fetch(path)), [500, "Internal Server Error"]);
    assert.equal(it.service.errors.length, 1, path);
    assert.match(it.service.errors.pop().message, message);
  }
});

onEachEngine("middleware and onError can answer a failure instead", async (engine) => {
  const second = new Error("second");
  const onError = (error, request) => {
    if (request.url.endsWith("twice")) throw second;
    return new Response(error.message, { status: 502 });
  };
  await using it = await serve({ engine, onError });
  const first = new Error("first");
  it.server
    .use((_request, { url }, next) => url.search ? next().catch(() => new Response("ok")) : next())
    .onHttpRequest("/<path>", "GET", () => Promise.reject(first));
  assert.deepEqual(await told(it.fetch("/?caught")), [200, "ok"]);
  assert.deepEqual(await told(it.fetch("/")), [502, "first"]);
  assert.deepEqual(it.service.errors, []);
  assert.deepEqual(await told(it.fetch("/twice")), [500, "Internal Server Error"]);
  assert.deepEqual(it.service.errors.splice(0), [second, first]);
});

onEachEngine("neither the end of a request nor a client that leaves interrupts", async (engine) => {
  await using it = await serve({ engine });
  const go = new ManualResetEvent();
  const done = [];
  const work = (name) => go.wait().then(() => done.push(name));
  let signal;
  it.server
    .onHttpRequest("/start", "GET", () => (it.service.execute(work, "child"), new Response("ok")))
    .onHttpRequest("/slow", "GET", async (request) => {
      signal = request.signal;
      await work("handler");
      return new Response("late");
    });
  await told(it.fetch("/start"));
  {
    await using _client = await dial(it.port, head("GET /slow"));
    await until(() => signal);
  }
  await until(() => signal.aborted);
  go.set();
  await until(() => it.service.isEmpty);
  assert.deepEqual(done, ["child", "handler"]);
});

Deno.test("server.fetch mounts one server in another, and can be interrupted", async () => {
  await using it = await serve();
  const inner = new HttpServer(it.service, { port: 0, engine: ANY_ENGINE });
  const go = new ManualResetEvent();
  inner.onHttpRequest("/in", "POST", async (request) => {
    await go.wait();
    return new Response(await request.text());
  });
  it.server.onHttpRequest("/<path>", "*", (request) => inner.fetch(request));
  const fiber = it.service.execute(() =>
    inner.fetch(new Request(it.url("/in"), { method: "POST" }))
  );
  await parked(fiber);
  fiber.interrupt();
  await assert.rejects(fiber.join(), { name: "FiberInterruptedError" });
  go.set();
  assert.deepEqual(await told(it.fetch("/in", { method: "POST", body: "hi" })), [200, "hi"]);
  await assert.rejects(inner.fetch("/in"), /request must be a Request/);
  await inner.close();
  assert.equal((await inner.fetch(new Request(it.url("/in")))).status, 503);
});

onEachEngine("rateLimit answers 429, and tells every client its budget", async (engine) => {
  await using it = await serve({ engine });
  it.server
    .use(rateLimit(new MemoryRateLimiter({ burst: 100, rate: 1 })))
    .use(rateLimit(new MemoryRateLimiter({ burst: 2, rate: 0.001 })))
    .onHttpRequest("/", "GET", () => Response.redirect("http://localhost/", 302));
  const ask = async () => {
    const response = await it.fetch("/", { redirect: "manual" });
    await response.text();
    const read = (name) =>
      response.headers.get(name) && Math.round(response.headers.get(name) / 100);
    const budget = ["limit", "remaining"].map((name) => response.headers.get(`ratelimit-${name}`));
    return [response.status, ...budget, read("ratelimit-reset"), read("retry-after")];
  };
  assert.deepEqual(await ask(), [302, "2", "1", 10, null]);
  assert.deepEqual(await ask(), [302, "2", "0", 20, null]);
  assert.deepEqual(await ask(), [429, "2", "0", 20, 10]);
});

Deno.test("rateLimit takes an asynchronous limiter and a key", async () => {
  await using it = await serve();
  const failure = new Error("the store is down");
  const decide = async (key) => {
    await sleepFor(0);
    if (key === "down") throw failure;
    return { granted: key === "good", remaining: 0, retryAfter: 20 };
  };
  const key = (_request, { url }) => url.searchParams.get("key");
  it.server.use(rateLimit({ burst: 1, rate: 1, decide }, { key }));
  const ask = (query) => it.server.fetch(new Request(it.url(`/?${query}`)));
  assert.equal((await ask("key=good")).status, 404);
  assert.equal((await ask("key=bad")).headers.get("retry-after"), "1");
  assert.equal((await ask("key=down")).status, 500);
  assert.deepEqual(it.service.errors.splice(0), [failure]);
  assert.equal((await ask("")).status, 500);
  assert.match(it.service.errors.pop().message, /the key must be a string, received null/);
  assert.throws(() => rateLimit({}), /limiter\.decide must be a function/);
});

Deno.test("rateLimit answers 503 when it is a failed store that refuses", async () => {
  await using it = await serve();
  const decision = {
    granted: false,
    remaining: 0,
    retryAfter: 2000,
    storeError: new Error("down"),
  };
  it.server.use(rateLimit({ burst: 1, rate: 1, decide: () => decision }));
  it.server.onHttpRequest("/", "GET", () => new Response("served"));
  const refused = await it.fetch("/");
  assert.deepEqual(await told(refused), [503, "Service Unavailable"]);
  assert.equal(refused.headers.get("retry-after"), "2");
  decision.granted = true;
  assert.deepEqual(await told(it.fetch("/")), [200, "served"]);
});

onEachEngine("every kind of response reaches the client as it was made", async (engine) => {
  await using it = await serve({ engine });
  const edit = (response) => (response.headers.set("content-type", "a/b"), response);
  const kinds = {
    text: () => new Response("é"),
    json: () => Response.json({ a: "é" }, { status: 201 }),
    bytes: () => new Response(new Uint8Array([0, 97, 0]).subarray(1, 2)),
    edited: () => edit(new Response("a")),
    empty: () => new Response(null),
    unchanged: () => new Response(null, { status: 304 }),
    blob: () => new Response(new Blob(["a", "b"], { type: "a/c" })),
    stream: () => new Response(ReadableStream.from([new Uint8Array([97]), new Uint8Array([98])])),
  };
  const seen = async (response) => [...await told(response), response.headers.get("content-type")];
  for (const [name, make] of Object.entries(kinds)) {
    it.server.onHttpRequest(`/${name}`, "GET", make);
    assert.deepEqual(await seen(await it.fetch(`/${name}`)), await seen(make()), name);
  }
  it.server
    .onHttpRequest(
      "/gzip",
      "GET",
      () => new Response(gzipSync("packed"), { headers: { "content-encoding": "gzip" } }),
    )
    .onHttpRequest("/proxy", "GET", () => it.fetch("/gzip"));
  assert.deepEqual(await told(it.fetch("/proxy")), [200, "packed"]);
});

Deno.test("socketEngine sends each character of a header as one byte", async () => {
  await using it = await serve({ engine: socketEngine });
  for (const body of ["text", new Uint8Array(1), null, new Blob(["stream"])]) {
    const path = `/${crypto.randomUUID()}`;
    it.server.onHttpRequest(path, "GET", () => new Response(body, { headers: { a: "\xe9" } }));
    await using client = await dial(it.port, head(`GET ${path}`));
    assert.match(await client.until("\r\n\r\n"), /\r\na: \xe9\r\n/);
  }
});
