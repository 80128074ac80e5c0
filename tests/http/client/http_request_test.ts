import assert from "node:assert/strict";
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import { httpRequest, ResponseError, SizeLimitError, TimeoutError } from "@weft/weft";
import { range, until } from "../../support/mod.ts";
import { answering, MULTIPART, peer, serve, stalling } from "./peer.ts";

const overLimit = (error) =>
  error instanceof SizeLimitError && /raise responseBodyLimit/.test(error.message);

Deno.test("httpRequest sends the method, headers and body, and gives any status", async () => {
  await using server = serve(async (request) => {
    const { method, headers } = request;
    const echo = { method, token: headers.get("x-token"), body: await request.text() };
    const cookies = [["set-cookie", "a=1"], ["set-cookie", "b=2"]];
    return Response.json(echo, { status: 418, headers: cookies });
  });
  for (const body of ["héllo", new Blob(["hé", "llo"]).stream()]) {
    const options = { method: "PUT", headers: { "x-token": "7" }, body };
    const response = await httpRequest(new URL(server.url), options);
    assert.deepEqual([response.status, response.ok], [418, false]);
    assert.deepEqual(response.headers.getSetCookie(), ["a=1", "b=2"]);
    assert.deepEqual(await response.json(), { method: "PUT", token: "7", body: "héllo" });
  }
});

Deno.test("the body is in memory: it outlives the server, the timeout and the signal", async () => {
  const bytes = Uint8Array.from(range(300_000), (n) => n % 251);
  const controller = new AbortController();
  let response;
  {
    await using server = serve(() => new Response(bytes));
    response = await httpRequest(server.url, { signal: controller.signal });
  }
  controller.abort();
  assert.deepEqual(await response.clone().bytes(), bytes);
  assert.equal((await response.arrayBuffer()).byteLength, bytes.length);
});

Deno.test("a body of any size comes whole, with a declared length or without", async () => {
  for (const size of [0, 5, 1_500_000]) {
    const bytes = new Uint8Array(size).map((_, n) => n % 251);
    for (const body of [bytes, ReadableStream.from([bytes])]) {
      await using server = serve(() => new Response(body));
      const response = await httpRequest(server.url);
      assert.deepEqual(new Uint8Array(await response.arrayBuffer()), bytes);
      assert.equal(response.bodyUsed, true);
    }
  }
});

Deno.test("redirects are followed and shown, also on a clone, or left alone", async () => {
  await using server = serve(({ url }) =>
    url.endsWith("/new") ? new Response("here") : Response.redirect(new URL("/new", url))
  );
  const response = await httpRequest(server.url);
  for (const each of [response.clone(), response]) {
    assert.deepEqual([each.url, each.redirected], [`${server.url}new`, true]);
    assert.equal(await each.text(), "here");
  }
  assert.equal((await httpRequest(server.url, { redirect: "manual" })).status, 302);
});

Deno.test("responses with no body, and a status over 599", async () => {
  for (const status of [204, 205, 304, 999]) {
    await using server = answering("text/plain", "", status);
    const response = await httpRequest(server.url);
    assert.deepEqual([response.status, await response.text()], [status, ""]);
  }
  await using server = peer((c) => c.head(MULTIPART, 200, "content-length: 5000\r\n"));
  const response = await httpRequest(server.url, { method: "HEAD", responseBodyLimit: 10 });
  assert.equal(response.headers.get("content-length"), "5000");
});

Deno.test("requests share a connection", async () => {
  const ports = new Set();
  await using server = serve((_, info) => (ports.add(info.remoteAddr.port), new Response("ok")));
  for (const _ of range(20)) await httpRequest(server.url);
  assert.ok(ports.size < 10, `${ports.size} connections`);
});

Deno.test("a server that stalls half-way through a body: TimeoutError, and it is freed", async () => {
  await using server = peer((c) => {
    c.head("text/plain", 200, "content-length: 10\r\n");
    c.write("half");
  });
  await until(async () => {
    await assert.rejects(httpRequest(server.url, { timeout: 50 }), TimeoutError);
    return server.requests.length > 0;
  });
  await server.freed();
});

Deno.test("the timeout covers the whole exchange, however steadily bytes drip", async () => {
  await using server = peer(async (c) => {
    await c.head("text/plain");
    await until(() => c.write("x").then(() => c.isClosed));
  });
  await assert.rejects(httpRequest(server.url, { timeout: 80 }), TimeoutError);
  await server.freed();
});

Deno.test("a body that is cut short is an error", async () => {
  await using server = peer((c) => {
    c.head("text/plain", 200, "content-length: 10\r\n");
    c.end("half");
  });
  await assert.rejects(httpRequest(server.url), TypeError);
});

Deno.test("responseBodyLimit is exact, and holds for declared and endless bodies", async () => {
  await using exact = answering("text/plain", "x".repeat(100));
  assert.equal(
    (await (await httpRequest(exact.url, { responseBodyLimit: 100 })).text()).length,
    100,
  );
  await assert.rejects(httpRequest(exact.url, { responseBodyLimit: 99 }), overLimit);

  await using declared = peer((c) => c.head("text/plain", 200, "content-length: 999999999\r\n"));
  await assert.rejects(httpRequest(declared.url), overLimit);
  await declared.freed();

  await using endless = peer(async (c) => {
    await c.head("text/plain");
    await until(() => c.write(new Uint8Array(1 << 16)).then(() => c.isClosed));
  });
  await assert.rejects(httpRequest(endless.url, { responseBodyLimit: 200_000 }), overLimit);
  await endless.freed();
});

Deno.test("responseBodyLimit counts the bytes after decompression", async () => {
  const packed = gzipSync(new Uint8Array(1 << 20));
  await using server = serve(() =>
    new Response(packed, { headers: { "content-encoding": "gzip" } })
  );
  await assert.rejects(httpRequest(server.url, { responseBodyLimit: 100_000 }), overLimit);
  assert.equal((await (await httpRequest(server.url)).bytes()).length, 1 << 20);
});

Deno.test("a multipart reply names httpRequestMultipart, and is freed", async () => {
  await using server = stalling("Multipart/X-Mixed-Replace; boundary=b", "--b\r\n");
  await assert.rejects(
    httpRequest(server.url),
    (error) => error instanceof ResponseError && /httpRequestMultipart/.test(error.message),
  );
  await server.freed();
});

Deno.test("an upload that is timed out has its stream cancelled", async () => {
  await using server = peer();
  let isCancelled = false;
  const body = new ReadableStream({ cancel: () => void (isCancelled = true) });
  await assert.rejects(
    httpRequest(server.url, { method: "POST", body, timeout: 30 }),
    TimeoutError,
  );
  await until(() => isCancelled);
  await server.freed();
});

Deno.test("the headers describe the body that is given, so a handler can send it on", async () => {
  const text = "x".repeat(500);
  const packers = { gzip: gzipSync, br: brotliCompressSync, deflate: deflateSync };
  for (const [encoding, pack] of Object.entries(packers)) {
    const init = { headers: { "content-encoding": encoding } };
    await using origin = serve(() => new Response(pack(text), init));
    for (const headers of [{}, { "accept-encoding": "identity" }, { range: "bytes=0-" }]) {
      const response = await httpRequest(origin.url, { headers });
      const isPlain = await response.text() === text;
      assert.equal(response.headers.get("content-encoding"), isPlain ? null : encoding);
      assert.equal(response.headers.get("content-length"), isPlain ? null : `${pack(text).length}`);
    }
    if (encoding === "deflate") continue;
    await using proxy = serve(() => httpRequest(origin.url));
    assert.equal(await (await fetch(proxy.url)).text(), text);
  }
});

Deno.test("a small Content-Length does not let a larger body past the limit", async () => {
  const body = `${"x".repeat(256)}\r\n0\r\n\r\n`;
  await using chunked = peer((c) => {
    c.head("text/plain", 200, "content-length: 2\r\ntransfer-encoding: chunked\r\n");
    c.write(`100\r\n${body}`);
  });
  await assert.rejects(httpRequest(chunked.url, { responseBodyLimit: 100 }), overLimit);
  await using plain = peer((
    c,
  ) => (c.head("text/plain", 200, "content-length: 2\r\n"), c.end(body)));
  assert.equal(await (await httpRequest(plain.url, { responseBodyLimit: 100 })).text(), "xx");
});
