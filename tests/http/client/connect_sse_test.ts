import assert from "node:assert/strict";
import { connectSse, ResponseError, SizeLimitError, TimeoutError } from "@weft/weft";
import { delay, until } from "../../support/mod.ts";
import { answering, peer, serve, SSE, stalling } from "./peer.ts";

const dataOf = async (events) => (await Array.fromAsync(events)).map(({ data }) => data);

/** Answers each connection with the next of these bodies, and then with 204. */
const scripted = (...bodies) =>
  peer((c, index) => (c.head(SSE, index < bodies.length ? 200 : 204), c.end(bodies[index])));

Deno.test("connectSse sends the same method, headers and body on each connection", async () => {
  let count = 0;
  await using server = serve(async (request) => {
    const { method, headers } = request;
    const seen = [method, headers.get("accept"), headers.get("x-key"), await request.text()];
    if (++count > 2) return new Response(null, { status: 204 });
    const init = { headers: { "content-type": "Text/Event-Stream; charset=utf-8", "x-n": count } };
    return new Response(`retry: 1\ndata: ${seen}\n\n`, init);
  });
  const events = await connectSse(server.url, {
    method: "POST",
    headers: { "x-key": "k" },
    body: "q",
  });
  assert.deepEqual([events.status, events.headers.get("x-n")], [200, "1"]);
  assert.deepEqual(await dataOf(events), Array(2).fill("POST,text/event-stream,k,q"));
});

Deno.test("a retry sends id 7, and after a close in the retry delay nothing is sent", async () => {
  await using server = scripted("retry: 1\nid: 7\ndata: a\n\n", "retry: 600000\ndata: b\n\n");
  const events = await connectSse(server.url);
  assert.deepEqual((await events.next()).value, { data: "a", id: "7", retry: 1 });
  assert.deepEqual((await events.next()).value, { data: "b", id: "7", retry: 600000 });
  const reading = dataOf(events);
  await server.freed();
  await delay(20);
  events.close();
  assert.deepEqual(await reading, []);
  await delay(20);
  assert.deepEqual(server.requests.map((c) => c.header("last-event-id")), [undefined, "7"]);
});

Deno.test("Last-Event-ID is the last id of a finished event, in UTF-8", async () => {
  await using server = scripted(
    "retry: 1\n\n",
    "id: 1\ndata: a\n\nid: 2\ndata: unfinished\n",
    "id: ü€\n\n",
    "id\n\n",
  );
  const events = await connectSse(server.url, { headers: { "last-event-id": "0" } });
  assert.deepEqual(await dataOf(events), ["a"]);
  assert.deepEqual(
    server.requests.map((c) => c.header("last-event-id")),
    ["0", "0", "1", "\xc3\xbc\xe2\x82\xac", undefined],
  );
});

Deno.test("an id that no header can hold fails the stream instead of retrying for ever", async () => {
  await using server = scripted("retry: 1\nid: a\x01\ndata: a\n\n");
  await assert.rejects(dataOf(await connectSse(server.url)), /control character/);
});

Deno.test("the delay that the server asks for is kept", async () => {
  await using server = scripted("retry: 60\n\n");
  const events = await connectSse(server.url);
  const began = performance.now();
  await dataOf(events);
  assert.ok(performance.now() - began >= 60);
});

Deno.test("it reconnects after a broken body, a dropped attempt and a silent one", async () => {
  await using server = peer((c, index) => {
    if (index === 0) c.head(SSE, 200, "content-length: 99\r\n"), c.end("retry: 1\ndata: a\n\n");
    else if (index === 1) c.close();
    else if (index > 2) c.head(SSE), c.write("data: b\n\n");
  });
  await using events = await connectSse(server.url, { timeout: 500 });
  assert.equal((await events.next()).value.data, "a");
  assert.equal((await events.next()).value.data, "b");
  await until(() => server.requests[2].isClosed);
});

Deno.test("with reconnect off, the end ends it and a break throws", async () => {
  await using server = scripted("retry: 1\ndata: a\n\n", "data: never\n\n");
  assert.deepEqual(await dataOf(await connectSse(server.url, { reconnect: false })), ["a"]);
  assert.equal(server.requests.length, 1);

  await using broken = peer((c) => (c.head(SSE, 200, "content-length: 99\r\n"), c.end("data\n\n")));
  const events = await connectSse(broken.url, { reconnect: false });
  assert.equal((await events.next()).value.data, "");
  await assert.rejects(events.next(), TypeError);
});

Deno.test("a response that is not events throws ResponseError, at first or later", async () => {
  for (const [type, status] of [["text/html", 200], [SSE, 401]]) {
    await using server = peer((c) => c.head(type, status, "x-why: no\r\n"));
    const error = await connectSse(server.url).catch((error) => error);
    assert.ok(error instanceof ResponseError);
    assert.deepEqual([error.status, error.headers.get("x-why")], [status, "no"]);
    assert.match(error.message, new RegExp(`${status} with Content-Type "${type}"`));
    await server.freed();
  }
  await using server = peer((c, index) => (c.head(SSE, index ? 500 : 200), c.end("retry: 1\n")));
  await assert.rejects(dataOf(await connectSse(server.url)), { status: 500 });
  assert.equal(server.requests.length, 2);
});

Deno.test("204 at once is a stream with no events", async () => {
  await using server = answering("text/plain", "", 204);
  assert.deepEqual(await dataOf(await connectSse(server.url)), []);
  assert.equal(server.requests.length, 1);
});

Deno.test("the timeout does not bound a quiet stream, and idleTimeout does", async () => {
  await using server = stalling(SSE, "retry: 1\n\n");
  {
    await using events = await connectSse(server.url, { timeout: 400 });
    const reading = events.next();
    await delay(450);
    server.requests[0].write("data: late\n\n");
    assert.equal((await reading).value.data, "late");
  }
  const once = await connectSse(server.url, { idleTimeout: 10, reconnect: false });
  await assert.rejects(once.next(), TimeoutError);
  await server.freed();

  const events = await connectSse(server.url, { idleTimeout: 10 });
  const reading = dataOf(events);
  await until(() => server.requests.length >= 5);
  events.close();
  await reading;
  await server.freed();
});

Deno.test("an event over eventLimit comes after those before it, and ends the stream", async () => {
  await using server = stalling(SSE, `retry: 1\ndata: ok\n\ndata: ${"x".repeat(200)}`);
  const events = await connectSse(server.url, { eventLimit: 100 });
  assert.equal((await events.next()).value.data, "ok");
  await assert.rejects(
    events.next(),
    (error) => error instanceof SizeLimitError && /raise eventLimit/.test(error.message),
  );
  await server.freed();
  assert.equal(server.requests.length, 1);
});

Deno.test("connectSse refuses settings that it could not keep", async () => {
  await using server = answering(SSE, "data: a\n\n");
  const post = () => ({ method: "POST", body: new Blob(["q"]).stream() });
  await assert.rejects(connectSse(server.url, post()), /set reconnect to false/);
  await assert.rejects(connectSse(server.url, { reconnect: 0 }), /reconnect must be true or false/);
  await assert.rejects(connectSse(server.url, { idleTimeout: NaN }), RangeError);
  assert.deepEqual(await dataOf(await connectSse(server.url, { ...post(), reconnect: false })), [
    "a",
  ]);
});
