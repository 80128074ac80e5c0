// What the HTTP code makes the same on each runtime, and what it says where it cannot.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import zlib from "node:zlib";
import { connectWebSocket, httpRequest, HttpServer, streamResponse } from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { peer } from "../http/client/peer.ts";
import { COPIES } from "../http/differential/behaviours.ts";
import { dial, handshake, head, onEachClient, serve } from "../support/http.ts";
import { IS_DENO, testService, until } from "../support/mod.ts";

const MEGABYTE = 2 ** 20;

if (!IS_DENO) {
  Deno.test("without Deno.serve, the default engine throws at once and shows the line", async () => {
    await using service = testService();
    const message = /has no Deno\.serve; pass \{ engine: socketEngine \}, from "@weft\/weft\/http/;
    assert.throws(() => new HttpServer(service, { port: 0 }), message);
  });

  Deno.test("without Deno, the client option is refused", async () => {
    await assert.rejects(httpRequest("http://127.0.0.1/", { client: {} }), /use caCerts/);
  });

  Deno.test("servers share a port with reusePort, and one without it is refused", async () => {
    await using first = await serve({ reusePort: true });
    await using second = await serve({ reusePort: true, port: first.port });
    assert.equal(second.port, first.port);
    await assert.rejects(serve({ port: first.port }), { code: "EADDRINUSE" });
  });
}

Deno.test("a taken port on a host name is explained, at once or by ready", async () => {
  await using it = await serve({ engine: socketEngine, hostname: "localhost" });
  await using service = testService();
  const options = { engine: socketEngine, hostname: "localhost", port: it.port };
  await assert.rejects(async () => await new HttpServer(service, options).ready, /already in use/);
  service.errors.length = 0;
});

Deno.test("a body from memory goes out with its length, and text with its type", async () => {
  await using it = await serve({ engine: socketEngine });
  const bodies = { text: "é", large: "é".repeat(3 * MEGABYTE), bytes: new Uint8Array(MEGABYTE) };
  it.server
    .use((_request, { responseHeaders }, next) => (responseHeaders.set("x-a", "b"), next()))
    .onHttpRequest("/<string>", "GET", (_request, [name]) => new Response(bodies[name]));
  for (const [name, body] of Object.entries(bodies)) {
    const response = await it.fetch(`/${name}`);
    assert.equal(response.headers.get("content-length"), `${Buffer.byteLength(body)}`, name);
    if (name !== "bytes") assert.match(response.headers.get("content-type"), /^text\/plain;/);
    assert.ok(Buffer.from(body).equals(await response.bytes()), name);
  }
});

Deno.test("a byte stream that takes its time is sent as it comes, and whole", async () => {
  await using it = await serve({ engine: socketEngine });
  let controller;
  const stream = new ReadableStream({ type: "bytes", start: (given) => void (controller = given) });
  it.server.onHttpRequest("/", "GET", () => new Response(stream));
  controller.enqueue(new TextEncoder().encode("first"));
  await using client = await dial(it.port, head("GET /"));
  await client.until("first");
  for (const text of ["second", "third"]) controller.enqueue(new TextEncoder().encode(text));
  controller.close();
  assert.match(await client.until("\r\n0\r\n\r\n"), /first[^]*second[^]*third/);
});

Deno.test("server.fetch cleans up after text that is never read, and not before a stream ends", async () => {
  await using service = testService();
  const ends = [];
  const server = new HttpServer(service, { listen: false })
    .use((_request, { defer, route }, next) => (defer(() => ends.push(route)), next()))
    .onHttpRequest("/text", "GET", () => new Response("text"))
    .onHttpRequest("/stream", "GET", () => streamResponse((out) => out.write("stream")));
  const stream = await server.fetch(new Request("http://localhost/stream"));
  const text = await server.fetch(new Request("http://localhost/text"));
  await until(() => ends.length > 0);
  assert.deepEqual(ends, ["/text"]);
  assert.deepEqual([await text.text(), await stream.text()], ["text", "stream"]);
  await until(() => ends.length === 2);
});

Deno.test("middleware sees the 101 of an upgrade, and can add to it", async () => {
  await using it = await serve({ engine: socketEngine });
  it.server.use(async (_request, _context, next) => {
    const response = await next();
    response.headers.set("x-seen", `${response.status}`);
    return response;
  }).onWebSocket("/", (socket) => socket.closed);
  await using client = await dial(it.port, handshake("/"));
  assert.match(await client.until("\r\n\r\n"), /^HTTP\/1.1 101[^]*x-seen: 101/);
});

Deno.test("httpRequest uploads a stream of megabytes", async () => {
  await using it = await serve({ engine: socketEngine, requestBodyLimit: Infinity });
  it.server.onHttpRequest("/", "POST", async (request) => new Response(await request.bytes()));
  const chunks = [1, 2, 3].map((n) => Buffer.alloc(MEGABYTE, n));
  const body = ReadableStream.from(chunks.map((chunk) => new Uint8Array(chunk)));
  const response = await httpRequest(it.url("/"), { method: "POST", body });
  assert.ok(Buffer.concat(chunks).equals(await response.bytes()));
});

Deno.test("a response names an encoding exactly if its body still has it", async () => {
  const encoders = {
    "gzip": zlib.gzipSync,
    "x-gzip": zlib.gzipSync,
    "deflate": zlib.deflateSync,
    "br": zlib.brotliCompressSync,
    "zstd": zlib.zstdCompressSync,
    "gzip, br": (text) => zlib.brotliCompressSync(zlib.gzipSync(text)),
    "unknown": (text) => Buffer.from(text).reverse(),
  };
  for (const [name, encode] of Object.entries(encoders)) {
    const fields = `content-encoding: ${name}\r\n`;
    await using server = peer((c) => (c.head("text/plain", 200, fields), c.end(encode("plain"))));
    const response = await httpRequest(server.url);
    const isDecoded = await response.text() === "plain";
    assert.equal(response.headers.get("content-encoding"), isDecoded ? null : name, name);
  }
});

Deno.test("a response that came by a redirect to another origin is passed on intact", async () => {
  const packed = zlib.gzipSync("plain");
  const fields = `content-encoding: gzip\r\ncontent-length: ${packed.length}\r\n`;
  await using far = peer((c) => (c.head("text/plain", 200, fields), c.end(packed)));
  await using near = peer((c) => (c.head("text/plain", 302, `location: ${far.url}\r\n`), c.end()));
  await using it = await serve({ engine: socketEngine });
  it.server.onHttpRequest("/", "GET", () => fetch(near.url));
  assert.equal(await (await it.fetch("/")).text(), "plain");
  const { url, redirected, headers } = await httpRequest(near.url);
  assert.deepEqual([url, redirected, headers.get("content-encoding")], [far.url, true, null]);
});

Deno.test("a request whose target has credentials is served", async () => {
  await using it = await serve({ engine: socketEngine });
  it.server.onHttpRequest("/a", "GET", ({ url }) => new Response(`${new URL(url).host}!`));
  await using client = await dial(it.port, head("GET http://ann:secret@localhost/a"));
  assert.match(await client.until("!"), /^HTTP\/1.1 200[^]*\nlocalhost!$/);
});

for (const [name, copy] of Object.entries(COPIES)) {
  Deno.test(`a request's copy aborts when the client leaves, or has left: ${name}`, async () => {
    await using it = await serve({ engine: socketEngine });
    const { promise: answer, resolve } = Promise.withResolvers();
    let request, early;
    it.server.onHttpRequest("/", "GET", (given) => {
      early = copy(request = given);
      return answer;
    });
    try {
      {
        await using _client = await dial(it.port, head("GET /"));
        await until(() => early !== undefined);
        assert.equal(early.signal.aborted, false);
      }
      await until(() => early.signal.aborted);
      const reasons = [request, early, copy(request)].map(({ signal }) => signal.reason.name);
      assert.deepEqual(reasons, Array(3).fill("AbortError"));
    } finally {
      resolve(new Response());
    }
  });
}

const BASIC = `Basic ${Buffer.from("ann:p@ss é").toString("base64")}`;
const withCredentials = (url) => url.replace("//", `//ann:${encodeURIComponent("p@ss é")}@`);

Deno.test("httpRequest sends a URL's credentials as Basic authorization", async () => {
  await using it = await serve();
  it.server.onHttpRequest("/", "GET", ({ headers }) => new Response(headers.get("authorization")));
  assert.equal(await (await httpRequest(withCredentials(it.url("/")))).text(), BASIC);
  const options = { headers: { authorization: "Bearer z" } };
  assert.equal(await (await httpRequest(withCredentials(it.url("/")), options)).text(), "Bearer z");
});

onEachClient("a WebSocket client sends its headers and protocols", async (engine) => {
  await using it = await serve({ engine });
  it.server.onWebSocket("/", (socket, _args, { request }) => {
    return socket.sendString(request.headers.get("x-a"));
  }, { protocols: ["two"] });
  const options = { engine, headers: { "x-a": "b" }, protocols: ["one", "two"] };
  await using socket = await connectWebSocket(it.wsUrl("/"), options);
  assert.deepEqual([await socket.getString(), socket.protocol], ["b", "two"]);
});
