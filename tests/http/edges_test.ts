// The rarer ways through a server.
import assert from "node:assert/strict";
import { FiberInterruptedError, HttpServer, streamResponse } from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { dial, handshake, head, onEachEngine, serve, socketPair } from "../support/http.ts";

Deno.test("bad server options and patterns are named", async () => {
  await using it = await serve();
  assert.throws(() => new HttpServer(it.service, 80), /options must be an object .* received 80/);
  assert.throws(() => it.server.onHttpRequest("/a/../b", "GET", () => {}), /which no path keeps/);
  assert.throws(
    () => it.server.onWebSocket("/", () => {}, { keepalivePings: 1 }),
    /keepalivePings must be true or false, received 1/,
  );
});

onEachEngine("disposing of a server closes it, and leaves its service open", async (engine) => {
  await using it = await serve({ engine });
  await it.server[Symbol.asyncDispose]();
  assert.equal((await it.server.fetch(new Request(it.url("/")))).status, 503);
  assert.equal(await it.service.execute(() => 1), 1);
});

Deno.test("server.fetch() runs no handler for an interrupted fiber", async () => {
  await using it = await serve();
  let calls = 0;
  it.server.onHttpRequest("/", "GET", () => new Response(`${++calls}`));
  const caller = it.service.execute(() => it.server.fetch(new Request(it.url("/"))));
  caller.interrupt();
  await assert.rejects(caller.join(), FiberInterruptedError);
  assert.equal(calls, 0);
});

Deno.test("server.fetch() answers a WebSocket handshake with 501", async () => {
  await using it = await serve();
  it.server.onWebSocket("/", () => assert.fail("the handler ran"));
  const headers = { upgrade: "websocket", connection: "upgrade" };
  assert.equal((await it.server.fetch(new Request(it.url("/"), { headers }))).status, 501);
});

onEachEngine("middleware sees 413 for a body that proves too large", async (engine) => {
  await using it = await serve({ engine, requestBodyLimit: 4 });
  const seen = [];
  it.server.use(async (_request, _context, next) => {
    const response = await next();
    seen.push(response.status);
    return response;
  });
  it.server.onHttpRequest("/", "POST", async (request) => new Response(await request.text()));
  const request = `${head("POST /", "Transfer-Encoding: chunked")}5\r\nhello\r\n0\r\n\r\n`;
  await using client = await dial(it.port, request);
  await client.until("HTTP/1.1 413");
  assert.deepEqual(seen, [413]);
});

onEachEngine("a handler may cancel a body of unknown length half way", async (engine) => {
  await using it = await serve({ engine });
  it.server.onHttpRequest("/", "POST", async (request) => {
    for await (const chunk of request.body) {
      return new Response(`got ${chunk.length}, ${request.signal.aborted}`);
    }
  });
  const request = `${head("POST /", "Transfer-Encoding: chunked")}1\r\na\r\n`;
  await using client = await dial(it.port, request);
  await client.until("got 1, false");
});

Deno.test("a raw handler that cancels its input can still write", async () => {
  await using it = await serve({ engine: socketEngine });
  it.server.onRawRequest("/", "GET", async (connection) => {
    await connection.readable.cancel();
    await connection.write("deaf");
  });
  await using client = await dial(it.port, `${head("GET /")}unread`);
  assert.equal(await client.until(), "deaf");
});

Deno.test("a stream that is first read after its service has stopped gets no fiber", async () => {
  await using it = await serve();
  const [feed, download] = await it.service.execute(() =>
    ["end", "finish"].map((onStop) => streamResponse(() => assert.fail("it ran"), { onStop }))
  );
  it.service.stop();
  await it.service.run();
  assert.equal(await feed.text(), "");
  await assert.rejects(download.text(), /cut short/);
});

onEachEngine("getBytes() with no maxSize gives text as its bytes", async (engine) => {
  await using pair = await socketPair(engine);
  await pair.client.sendString("é");
  assert.deepEqual([...await pair.server.getBytes()], [0xc3, 0xa9]);
});

onEachEngine("a handshake whose protocols are all unknown agrees on none", async (engine) => {
  await using it = await serve({ engine });
  it.server.onWebSocket("/", (socket) => socket.closed, { protocols: ["chat"] });
  await using client = await dial(it.port, handshake("/", "Sec-WebSocket-Protocol: other"));
  const answer = await client.until("\r\n\r\n");
  assert.match(answer, /^HTTP\/1.1 101/);
  assert.doesNotMatch(answer, /sec-websocket-protocol/i);
});
