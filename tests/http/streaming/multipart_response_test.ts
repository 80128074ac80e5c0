import assert from "node:assert/strict";
import { meros } from "npm:meros@1.3.2/browser";
import { AutoResetEvent, httpRequestMultipart, multipartResponse, sleepFor } from "@weft/weft";
import { onEachEngine, serve } from "../../support/http.ts";
import { range, until } from "../../support/mod.ts";
import { utf8 } from "./splitting.ts";

const sending = (parts, init) =>
  multipartResponse(async (out) => {
    for (const [body, headers] of parts) await out.send(body, headers);
  }, init);

onEachEngine("parts come back unchanged, with their headers", async (engine) => {
  await using it = await serve({ engine });
  const bodies = ["", "\r\n", "é\r\n--\r\nx--a b\r", Uint8Array.from(range(70_000))];
  const init = {
    subtype: "x-mixed-replace",
    boundary: "a b",
    status: 206,
    headers: { "x-own": "1" },
  };
  it.server.onHttpRequest(
    "/",
    "GET",
    () => sending(bodies.map((body) => [body, { x: "\xe9" }]), init),
  );
  it.server.onHttpRequest("/none", "GET", () => sending([]));
  const stream = await httpRequestMultipart(it.url("/"));
  assert.deepEqual([stream.status, stream.headers.get("x-own")], [206, "1"]);
  assert.equal(stream.headers.get("content-type"), 'multipart/x-mixed-replace; boundary="a b"');
  assert.deepEqual(
    (await Array.fromAsync(stream)).map(({ body, headers }) => [body, headers.get("x")]),
    bodies.map((body) => [typeof body === "string" ? utf8(body) : body, "\xe9"]),
  );
  assert.deepEqual(await Array.fromAsync(await httpRequestMultipart(it.url("/none"))), []);
});

onEachEngine("npm:meros and our client get each part before the next is sent", async (engine) => {
  await using it = await serve({ engine });
  const wasRead = new AutoResetEvent();
  it.server.onHttpRequest("/", "GET", () =>
    multipartResponse(async (out) => {
      await out.send('{"n":1}', { "content-type": "application/json" });
      await wasRead.wait();
      await out.send("twó\r\n\r\nlines");
      await wasRead.wait();
    }));
  const seen = [];
  for await (const { headers, body } of await meros(await it.fetch("/"))) {
    seen.push([headers["content-type"], body]);
    wasRead.set();
  }
  assert.deepEqual(seen, [
    ["application/json", { n: 1 }],
    ["text/plain; charset=utf-8", "twó\r\n\r\nlines"],
  ]);
  let count = 0;
  for await (const _ of await httpRequestMultipart(it.url("/"))) count++, wasRead.set();
  assert.equal(count, 2);
});

onEachEngine("a client that leaves an endless multipart cancels its producer", async (engine) => {
  await using it = await serve({ engine });
  let isCleanedUp = false;
  it.server.onHttpRequest("/", "GET", () =>
    multipartResponse(async (out) => {
      using _ = { [Symbol.dispose]: () => isCleanedUp = true };
      while (true) await out.send("frame").then(() => sleepFor(1));
    }));
  for await (const _ of await httpRequestMultipart(it.url("/"))) break;
  await until(() => isCleanedUp);
});

Deno.test("multipartResponse writes RFC 2046 to the letter", async () => {
  const response = sending([[utf8("a"), { "x-id": "1" }], [utf8("")]], { boundary: "b" });
  assert.equal(response.headers.get("content-type"), "multipart/mixed; boundary=b");
  assert.equal(
    await response.text(),
    "--b\r\nContent-Length: 1\r\nX-Id: 1\r\n\r\na\r\n--b\r\nContent-Length: 0\r\n\r\n\r\n--b--\r\n",
  );
  const [first, second] = range(2).map(() => sending([]).headers.get("content-type"));
  assert.notEqual(first, second);
});

Deno.test("a part that could forge a header or a boundary throws and sends nothing", async () => {
  const bad = [
    ["x", { a: "1\r\nb: 2" }, TypeError],
    ["x", { "a\r\nb": "1" }, TypeError],
    ["x", { "--1": "1" }, /begins with the boundary/],
    ["xx", { "content-length": "1" }, /Content-Length must be 2 or left out/],
    ["--1", {}, /begins with the boundary "1"/],
    ["x\r\n--1\r\n\r\nforged", {}, /begins with the boundary/],
    [utf8("x\n--1--"), {}, /begins with the boundary/],
    [{ n: 1 }, {}, /body must be a Uint8Array or a string/],
  ];
  const response = multipartResponse(async (out) => {
    for (const [body, headers, error] of bad) await assert.rejects(out.send(body, headers), error);
  }, { boundary: "1" });
  assert.equal(await response.text(), "--1--\r\n");
});

Deno.test("multipartResponse checks its boundary and type", () => {
  for (const boundary of ["", "a\r\nb", 'a"b', "a ", "é", "x".repeat(71), 5]) {
    assert.throws(() => sending([], { boundary }), /boundary must be 1 to 70/);
  }
  assert.throws(() => sending([], { subtype: "multipart/mixed" }), /subtype must be a name/);
  const typed = (type, init) =>
    sending([], { boundary: "b", headers: { "content-type": type }, ...init });
  assert.equal(
    typed('multipart/related; type="a/b"').headers.get("content-type"),
    'multipart/related; type="a/b"; boundary=b',
  );
  assert.throws(() => typed("text/plain"), /Content-Type header must be/);
  assert.throws(() => typed("multipart/mixed; boundary=c"), /Content-Type header must be/);
  assert.throws(() => typed("multipart/mixed", { subtype: "x" }), /Content-Type header must be/);
});
