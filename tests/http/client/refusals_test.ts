// What the clients make of a server that says no, for good or for the moment.
import assert from "node:assert/strict";
import {
  connectSse,
  httpRequest,
  httpRequestMultipart,
  HttpServer,
  ManualResetEvent,
  sleepFor,
  sseResponse,
} from "@weft/weft";
import { onEachEngine, serve } from "../../support/http.ts";
import { until } from "../../support/mod.ts";
import { answering, MULTIPART, peer, SSE, stalling } from "./peer.ts";

Deno.test("a ResponseError has the start of the refusal's body", async () => {
  const refused = [[connectSse, "text/plain"], [httpRequestMultipart, "text/plain"], [
    httpRequest,
    MULTIPART,
  ]];
  for (const [call, type] of refused) {
    await using short = answering(type, "Quota exceeded: é", 429);
    await assert.rejects(call(short.url), { status: 429, body: "Quota exceeded: é" });
    await using endless = stalling(type, "x".repeat(2 ** 20));
    await assert.rejects(call(endless.url), { name: "ResponseError", body: "x".repeat(65_536) });
    await endless.freed();
  }
});

Deno.test("a refusal whose body stalls or breaks is still a ResponseError", async () => {
  await using slow = stalling("text/plain", "so far");
  for (const options of [{}, { timeout: 900 }]) {
    await assert.rejects(connectSse(slow.url, options), { name: "ResponseError", body: "so far" });
  }
  await slow.freed();
  await using broken = peer((c) => (c.head("text/plain", 500, "content-length: 99\r\n"), c.end()));
  await assert.rejects(connectSse(broken.url), { status: 500, body: "" });
});

Deno.test("only 200 opens an event stream, and at first not even 503 is tried again", async () => {
  for (const status of [201, 206, 299, 502, 503, 504]) {
    await using server = answering(SSE, "data: no\n\n", status);
    await assert.rejects(connectSse(server.url), { name: "ResponseError", status });
    assert.equal(server.requests.length, 1);
  }
});

Deno.test("a reconnection outlasts 502, 503 and 504, and heeds Retry-After", async () => {
  const date = (second) => `Sun, 06 Nov 1994 08:49:0${second} GMT`;
  const answers = [
    [200, "", "retry: 1\nid: 7\ndata: a\n\n"],
    [502, "retry-after: soon\r\n"],
    [503, "retry-after: 1\r\n"],
    [504, `date: ${date(1)}\r\nretry-after: ${date(2)}\r\n`],
    [200, "", "data: b\n\n"],
    [429, "retry-after: 1\r\n"],
  ];
  const times = [];
  await using server = peer((c, index) => {
    const [status, more, body = "data: not an event\n\n"] = answers[index];
    times.push(performance.now());
    c.head(SSE, status, more), c.end(body);
  });
  await using events = await connectSse(server.url);
  assert.deepEqual([(await events.next()).value.data, (await events.next()).value.data], [
    "a",
    "b",
  ]);
  await assert.rejects(events.next(), { status: 429 });
  assert.ok(times[3] - times[2] >= 1000 && times[4] - times[3] >= 1000, `${times}`);
  assert.equal(server.requests[4].header("last-event-id"), "7");
});

onEachEngine(
  "an event stream outlives the restart of a server that drains slowly",
  async (engine) => {
    await using it = await serve({ engine });
    const go = new ManualResetEvent();
    const feed = (data) => () =>
      sseResponse((events) => events.send({ data, retry: 1 }).then(() => sleepFor(Infinity)));
    it.server
      .onHttpRequest("/feed", "GET", feed("old"))
      .onHttpRequest("/slow", "GET", () => go.wait().then(() => new Response("done")));
    await using events = await connectSse(it.url("/feed"));
    assert.equal((await events.next()).value.data, "old");
    const inFlight = httpRequest(it.url("/slow"));
    await until(() => it.service.size === 2);
    const closed = it.server.close({ timeout: 600_000 });
    await assert.rejects(events.next({ timeout: 200 }), { name: "TimeoutError" });
    go.set();
    await Promise.all([inFlight, closed]);
    new HttpServer(it.service, { engine, port: it.port }).onHttpRequest(
      "/feed",
      "GET",
      feed("new"),
    );
    assert.equal((await events.next()).value.data, "new");
  },
);
