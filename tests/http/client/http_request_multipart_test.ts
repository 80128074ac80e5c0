import assert from "node:assert/strict";
import { httpRequestMultipart, ResponseError, SizeLimitError, TimeoutError } from "@weft/weft";
import { delay, range, until } from "../../support/mod.ts";
import { growthOver } from "./endless.ts";
import { answering, MULTIPART, peer, serve, stalling } from "./peer.ts";

const textsOf = async (parts) => (await Array.fromAsync(parts)).map((part) => part.text());
const sized = (text) => `--b\r\nContent-Length: ${text.length}\r\n\r\n${text}`;

Deno.test("httpRequestMultipart gives the parent's head and each part's", async () => {
  await using server = serve(async (request) => {
    const form = new FormData();
    form.append("echo", await request.text());
    form.append("file", new File([Uint8Array.of(0, 255, 13)], "a.bin", { type: "image/x-test" }));
    return new Response(form, { status: 206, headers: { "x-parent": "yes" } });
  });
  await using stream = await httpRequestMultipart(server.url, { method: "POST", body: "héllo" });
  assert.deepEqual([stream.status, stream.headers.get("x-parent")], [206, "yes"]);
  const [echo, file, ...rest] = await Array.fromAsync(stream);
  assert.equal(echo.text(), "héllo");
  assert.equal(file.headers.get("content-type"), "image/x-test");
  assert.deepEqual(new Uint8Array(file.body.buffer), Uint8Array.of(0, 255, 13));
  assert.deepEqual(rest, []);
});

Deno.test("a part with a Content-Length is delivered without waiting for the next", async () => {
  await using server = stalling(MULTIPART, sized("first"));
  await using parts = await httpRequestMultipart(server.url);
  assert.equal((await parts.next()).value.text(), "first");
});

Deno.test("a boundary quoted or with its dashes, no lengths, bare LF: the same parts", async () => {
  const types = [
    "multipart/mixed; boundary=a=b",
    'multipart/mixed; boundary="a=b"',
    'Multipart/Related; type="x; boundary=no"; BOUNDARY = "a\\=b" ; charset=utf-8',
    "multipart/x-mixed-replace;boundary=--a=b",
  ];
  for (const type of types) {
    for (const eol of ["\r\n", "\n"]) {
      for (const header of ["Content-Length: 3", "X-Other: 3"]) {
        const lines = ["--a=b", header, "", "one", "--a=b", header, "", "two", "--a=b--"];
        await using server = answering(type, lines.join(eol));
        assert.deepEqual(await textsOf(await httpRequestMultipart(server.url)), ["one", "two"]);
      }
    }
  }
});

Deno.test("the closing delimiter ends the stream, though the server stays", async () => {
  await using server = stalling(MULTIPART, "--b\r\n\r\nlast\r\n--b--");
  assert.deepEqual(await textsOf(await httpRequestMultipart(server.url)), ["last"]);
  await server.freed();
});

Deno.test("timeout bounds each silence, not the stream and not the reader", async () => {
  await using server = stalling(MULTIPART);
  const parts = await httpRequestMultipart(server.url, { timeout: 400 });
  await delay(450);
  for (const n of range(9)) {
    const reading = parts.next();
    await delay(50);
    server.requests[0].write(sized(`${n}`));
    assert.equal((await reading).value.text(), `${n}`);
  }
  await assert.rejects(parts.next(), TimeoutError);
  await server.freed();
});

Deno.test("deadline bounds the whole stream", async () => {
  await using server = peer(async (c) => {
    await c.head(MULTIPART);
    await until(() => c.write(sized("x")).then(() => c.isClosed));
  });
  const options = { timeout: Infinity, deadline: new Date(Date.now() + 100) };
  await assert.rejects(httpRequestMultipart(server.url, options).then(textsOf), TimeoutError);
  await server.freed();
});

Deno.test("a bad part comes after the good ones, and frees the connection", async () => {
  const cases = [
    ["\r\n--b\r\nContent-Length: 11\r\n\r\n", SizeLimitError, /raise partLimit/],
    [`\r\n--b\r\n\r\n${"x".repeat(20)}`, SizeLimitError, /raise partLimit/],
    ["\r\n--b\r\nno colon\r\n\r\n", SyntaxError, /header, received "no colon"/],
    ["more", SyntaxError, /no boundary follows a part's Content-Length of 2/],
  ];
  for (const [tail, type, message] of cases) {
    await using server = stalling(MULTIPART, sized("ok") + tail);
    const parts = await httpRequestMultipart(server.url, { partLimit: 10 });
    assert.equal((await parts.next()).value.text(), "ok");
    await assert.rejects(
      parts.next(),
      (error) => error instanceof type && message.test(error.message),
    );
    await server.freed();
  }
});

Deno.test("a response that ends in the middle of a part throws", async () => {
  await using server = answering(MULTIPART, "--b\r\n\r\nhalf");
  await assert.rejects(textsOf(await httpRequestMultipart(server.url)), /middle of a part/);
});

Deno.test("a response that is not multipart, or has no boundary, throws ResponseError", async () => {
  const cases = [["text/html", 404, /use httpRequest /], ["multipart/mixed", 200, /a boundary/]];
  for (const [type, status, message] of cases) {
    await using server = peer((c) => c.head(type, status));
    const error = await httpRequestMultipart(server.url).catch((error) => error);
    assert.ok(error instanceof ResponseError);
    assert.equal(error.status, status);
    assert.match(error.message, message);
    await server.freed();
  }
});

Deno.test("an endless stream is read in constant memory", async () => {
  const growth = await growthOver(2000, 32 * 1024);
  assert.ok(growth < 8 << 20, `${growth} bytes more after 64 MiB of parts`);
});
