// A stream that fails or is cut short never looks complete to its client.
import assert from "node:assert/strict";
import {
  httpRequestMultipart,
  ManualResetEvent,
  multipartResponse,
  sleepFor,
  sseResponse,
  streamResponse,
  thisFiber,
} from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { certificates, dial, onEachEngine, serve } from "../support/http.ts";
import { testService, until } from "../support/mod.ts";
import { needs } from "../support/system.ts";

const packages = await needs("openssl");

/** Registers a test for both engines on HTTP/1.1, and for the default one on HTTP/2. */
function onEachProtocol(name, fn) {
  onEachEngine(name, (engine) => fn({ engine }));
  Deno.test({ name: `${name} (HTTP/2)`, ...packages }, async () => {
    const { cert, key } = await certificates();
    await fn({ cert, key });
  });
}

const textOf = (response) => response.text().catch(() => "broke off");

onEachProtocol("a producer that ends on any error breaks the body off", async (options) => {
  await using it = await serve(options);
  const go = new ManualResetEvent();
  const afterBeginning = (rest) =>
    streamResponse(async (out) => {
      await out.write("begun");
      await go.wait();
      await rest(out);
    });
  const failure = new Error("the database failed");
  const failing = () => afterBeginning(() => Promise.reject(failure));
  const relay = (body) => async (out) => {
    for await (const chunk of body) await out.write(chunk);
  };
  it.server
    .onHttpRequest("/own", "POST", failing)
    .onHttpRequest("/inner", "POST", () => streamResponse(relay(failing().body)))
    .onHttpRequest("/feed", "POST", () => streamResponse(relay(failing().body), { onStop: "end" }))
    .onHttpRequest(
      "/piped",
      "POST",
      () => new Response(failing().body.pipeThrough(new TransformStream())),
    )
    .onHttpRequest(
      "/cancelled",
      "POST",
      () => afterBeginning(() => (thisFiber.current.cancel(), sleepFor(1).catch(() => {}))),
    )
    .onHttpRequest("/limit", "POST", (request) => afterBeginning(relay(request.body)), {
      requestBodyLimit: 1000,
    });
  for (const path of ["/own", "/inner", "/feed", "/piped", "/cancelled", "/limit"]) {
    go.reset();
    const body = path === "/limit" ? ReadableStream.from([new Uint8Array(2000)]) : undefined;
    const response = await it.fetch(path, { method: "POST", body });
    go.set();
    assert.equal(await textOf(response), "broke off", path);
    const reported = ["/cancelled", "/limit"].includes(path) ? [] : [failure];
    assert.deepEqual(it.service.errors.splice(0), reported, path);
  }
});

onEachProtocol("at a stop each stream finishes, breaks or ends as onStop says", async (options) => {
  await using it = await serve(options);
  const go = new ManualResetEvent();
  const twoHalves = (out) => out.write("a").then(() => go.wait()).then(() => out.write("b"));
  const never = (out) => out.write("a").then(() => sleepFor(Infinity));
  const swallowing = (out) => never(out).catch(() => {});
  const length = { "content-length": "2" };
  const parts = (init) =>
    multipartResponse((out) => out.send("a").then(() => sleepFor(Infinity)), {
      boundary: "B",
      ...init,
    });
  const closedParts = /^--B\r\n[^]*\r\na\r\n--B--\r\n$/;
  const atOnce = {
    plain: [() => streamResponse(twoHalves), /^broke off$/],
    swallowing: [() => streamResponse(swallowing), /^broke off$/],
    breaking: [
      () => streamResponse(twoHalves, { headers: length, onStop: "break" }),
      /^broke off$/,
    ],
    ending: [() => streamResponse(twoHalves, { onStop: "end" }), /^a$/],
    events: [
      () => sseResponse((out) => out.send({ data: "a" }).then(() => go.wait())),
      /^data: a\n\n$/,
    ],
    parts: [() => parts(), /^broke off$/],
    camera: [() => parts({ subtype: "x-mixed-replace" }), closedParts],
    endingParts: [() => parts({ onStop: "end" }), closedParts],
  };
  const later = {
    sized: [() => streamResponse(twoHalves, { headers: length }), /^ab$/],
    finishing: [() => streamResponse(twoHalves, { onStop: "finish" }), /^ab$/],
    tooSlow: [() => streamResponse(swallowing, { onStop: "finish" }), /^broke off$/],
  };
  const responses = {};
  for (const [name, [handler]] of Object.entries({ ...atOnce, ...later })) {
    it.server.onHttpRequest(`/${name}`, "GET", handler);
    responses[name] = await it.fetch(`/${name}`);
  }
  it.service.stop({ timeout: 2000 });
  for (const table of [atOnce, later]) {
    for (const [name, [, expected]] of Object.entries(table)) {
      assert.match(await textOf(responses[name]), expected, name);
    }
    go.set();
  }
  await it.service.run();
});

onEachEngine("parts that a stop cuts are an error to their reader", async (engine) => {
  await using it = await serve({ engine });
  it.server.onHttpRequest(
    "/",
    "GET",
    () => multipartResponse((out) => out.send("x").then(() => sleepFor(Infinity))),
  );
  await using parts = await httpRequestMultipart(it.url("/"));
  await parts.next();
  it.service.stop();
  await assert.rejects(parts.next(), TypeError);
});

Deno.test("a stream with no server follows onStop when its service stops", async () => {
  await using service = testService();
  const go = new ManualResetEvent();
  const texts = await service.execute(() =>
    ["finish", "break", "end"].map((onStop) =>
      textOf(streamResponse(async (out) => {
        await out.write("a");
        await go.wait();
        await out.write("b");
      }, { onStop }))
    )
  );
  await until(() => service.dump().filter(({ state }) => state === "waiting").length === 3);
  service.stop({ timeout: 600_000 });
  await Promise.all(texts.slice(1));
  go.set();
  assert.deepEqual(await Promise.all(texts), ["ab", "broke off", "a"]);
});

Deno.test("an HTTP/1.0 client, whose body has no framing, sees a failure as a reset", async () => {
  await using it = await serve({ engine: socketEngine });
  const go = new ManualResetEvent();
  it.server.onHttpRequest(
    "/",
    "GET",
    () =>
      streamResponse((out) => out.write("a").then(() => go.wait()).then(() => Promise.reject(7))),
  );
  await using client = await dial(it.port, "GET / HTTP/1.0\r\n\r\n");
  await assert.rejects(async () => {
    while (await client.conn.read(new Uint8Array(1000)) !== null) go.set();
  }, Deno.errors.ConnectionReset);
  assert.deepEqual(it.service.errors.splice(0), [7]);
});

onEachEngine("writes that do not add up to the Content-Length are reported", async (engine) => {
  await using it = await serve({ engine });
  it.server.onHttpRequest("/<path>", "GET", (_request, [writes]) =>
    streamResponse(async (out) => {
      for (const text of writes.split("/")) await out.write(text);
    }, { headers: { "content-length": "2" } }));
  const table = [
    ["/ab/c", "ab", /reached its Content-Length/],
    ["/a/é", "broke off", /1 bytes more than its Content-Length/],
    ["/a", "broke off", /1 bytes less than its Content-Length/],
  ];
  for (const [path, expected, message] of table) {
    assert.equal(await it.fetch(path).then(textOf, () => "broke off"), expected);
    await until(() => it.service.isEmpty);
    assert.equal(it.service.errors.length, 1);
    assert.match(it.service.errors.pop().message, message);
  }
});

onEachEngine(
  "a producer may be slow to read an inner stream's failure, and go on",
  async (engine) => {
    await using it = await serve({ engine });
    it.server.onHttpRequest("/", "GET", () =>
      streamResponse(async (out) => {
        const inner = streamResponse((out) =>
          out.write("a").then(() => out.write("b")).then(() => Promise.reject(7))
        );
        const reader = inner.body.getReader();
        await out.write((await reader.read()).value);
        await sleepFor(1200);
        await out.write((await reader.read()).value);
        await reader.read().catch(() => out.write(" and a fallback"));
      }));
    assert.equal(await textOf(await it.fetch("/")), "ab and a fallback");
    assert.deepEqual(it.service.errors.splice(0), [7]);
  },
);

Deno.test("a bad onStop is named", () => {
  for (const respond of [streamResponse, multipartResponse]) {
    assert.throws(
      () => respond(() => {}, { onStop: "drain" }),
      /onStop must be "finish", "break" or "end"/,
    );
  }
});
