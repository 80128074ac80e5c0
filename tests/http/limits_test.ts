import assert from "node:assert/strict";
import { ManualResetEvent, SizeLimitError, sleepFor } from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { dial, head, onEachEngine, serve } from "../support/http.ts";
import { range, until } from "../support/mod.ts";

const MIB = 1024 * 1024;
const count = async (request) => Response.json((await request.bytes()).length);
const chunked = (size) =>
  ReadableStream.from(
    range(Math.ceil(size / 65536)).map((n) => new Uint8Array(Math.min(65536, size - n * 65536))),
  );

async function post(fetcher, path, body) {
  const response = await fetcher(path, { method: "POST", body });
  const text = await response.text();
  return response.ok ? JSON.parse(text) : response.status;
}

onEachEngine("a body passes up to the limit, declared or chunked", async (engine) => {
  await using it = await serve({ engine });
  it.server
    .onHttpRequest("/default", "POST", count)
    .onHttpRequest("/small", "POST", count, { requestBodyLimit: 10 })
    .onHttpRequest("/none", "POST", count, { requestBodyLimit: 0 })
    .onHttpRequest("/any", "POST", count, { requestBodyLimit: Infinity });
  const local = (path, init) =>
    it.server.fetch(new Request(it.url(path), { duplex: "half", ...init }));
  for (const fetcher of [it.fetch, local]) {
    for (const make of [(size) => new Uint8Array(size), chunked]) {
      for (const [path, limit] of [["/default", MIB], ["/small", 10], ["/none", 0]]) {
        assert.equal(await post(fetcher, path, make(limit)), limit);
        assert.equal(await post(fetcher, path, make(limit + 1)), 413);
      }
      assert.equal(await post(fetcher, "/any", make(2 * MIB)), 2 * MIB);
    }
  }
});

onEachEngine("the 413 comes before the body has ended", async (engine) => {
  await using it = await serve({ engine, requestBodyLimit: 4 });
  let runs = 0;
  it.server.onHttpRequest("/", "POST", (request) => (runs++, count(request)));
  await using declared = await dial(it.port, head("POST /", "Content-Length: 1000000000"));
  await declared.until("the limit is 4 bytes");
  assert.equal(runs, 0);
  await using endless = await dial(
    it.port,
    `${head("POST /", "Transfer-Encoding: chunked")}5\r\nabcde\r\n`,
  );
  assert.match(await endless.until("the limit is 4 bytes"), /^HTTP\/1.1 413/);
});

onEachEngine("a client that is far over the limit can still read its 413", async (engine) => {
  await using it = await serve({ engine });
  it.server.onHttpRequest("/", "POST", count);
  for (const body of [new Uint8Array(20 * MIB), chunked(20 * MIB)]) {
    assert.equal(await post(it.fetch, "/", body), 413);
  }
});

onEachEngine("the limit holds for middleware, and for handlers that catch it", async (engine) => {
  await using it = await serve({ engine, requestBodyLimit: 4 });
  const seen = [];
  it.server
    .use(async (request, { url }, next) => {
      if (url.search) await request.text();
      const response = await next();
      seen.push(response.status);
      return response;
    })
    .onHttpRequest("/", "POST", (request) =>
      request.json().catch((error) => {
        seen.push(error instanceof SizeLimitError && /requestBodyLimit/.test(error.message));
        return new Response("bad JSON", { status: 400 });
      }));
  assert.equal(await post(it.fetch, "/", chunked(5)), 413);
  assert.equal(await post(it.fetch, "/", "12345"), 413);
  assert.deepEqual(seen.splice(0), [true, 413, 413]);
  assert.equal(await post(it.fetch, "/?early", chunked(5)), 413);
  assert.equal(await post(it.fetch, "/?early", "12345"), 413);
  assert.deepEqual(seen, []);
});

onEachEngine("a handler sleeps, then streams a slow upload back", async (engine) => {
  await using it = await serve({ engine });
  it.server.onHttpRequest("/", "POST", async (request) => {
    await sleepFor(5);
    return new Response(request.body);
  });
  const forms = [
    ["Transfer-Encoding: chunked", (text) => `3\r\n${text}\r\n`, "0\r\n\r\n"],
    ["Content-Length: 9", (text) => text, ""],
  ];
  for (const [field, frame, end] of forms) {
    await using client = await dial(it.port, head("POST /", field));
    for (const text of ["one", "two", "six"]) {
      await client.send(frame(text));
      await client.until(text);
    }
    await client.send(end);
    if (/chunked/i.test(client.received)) await client.until("six\r\n0\r\n\r\n");
    else assert.match(client.received, /content-length: 9\r\n[^]*onetwosix$/i);
  }
});

onEachEngine("an upload that breaks off fails the read, and is not reported", async (engine) => {
  await using it = await serve({ engine });
  const outcomes = [];
  it.server.onHttpRequest("/", "POST", (request) => {
    const answer = count(request);
    answer.then(() => outcomes.push("read"), () => outcomes.push("failed"));
    return answer;
  });
  for (const field of ["Content-Length: 100", "Transfer-Encoding: chunked"]) {
    {
      await using _client = await dial(it.port, `${head("POST /", field)}2\r\nab\r\n`);
      await until(() => it.service.size === 1);
    }
    await until(() => it.service.isEmpty);
  }
  assert.deepEqual(outcomes, ["failed", "failed"]);
});

async function statusFor(port, ...fields) {
  await using client = await dial(port, head("GET /", ...fields));
  return Number((await client.until("\r\n")).split(" ")[1]);
}

onEachEngine("headers over requestHeaderLimit get 431", async (engine) => {
  await using it = await serve({ engine, requestHeaderLimit: 2000 });
  assert.equal(await statusFor(it.port, `A: ${"a".repeat(1900)}`), 404);
  assert.equal(await statusFor(it.port, `A: ${"a".repeat(2100)}`), 431);
});

Deno.test("socketEngine takes 1 MiB of headers, in up to 1,000 fields", async () => {
  await using it = await serve({ engine: socketEngine });
  it.server.onHttpRequest(
    "/",
    "GET",
    ({ headers }) => new Response(null, { status: headers.get("a").length > 1e6 ? 200 : 202 }),
  );
  assert.equal(await statusFor(it.port, `A: ${"a".repeat(MIB - 100)}`), 200);
  assert.equal(await statusFor(it.port, `A: ${"a".repeat(MIB + 1)}`), 431);
  assert.equal(await statusFor(it.port, ...range(999).map(() => "A: a")), 202);
  assert.equal(await statusFor(it.port, ...range(1000).map(() => "A: a")), 431);
});

Deno.test("socketEngine gives up on slow headers, and not on a slow body", async () => {
  await using it = await serve({ engine: socketEngine, requestHeaderTimeout: 200 });
  it.server.onHttpRequest("/", "POST", count);
  await using upload = await dial(it.port, `${head("POST /", "Content-Length: 2")}a`);
  await using silent = await dial(it.port);
  await using slow = await dial(it.port, "GET / HTTP/1.1\r\nHost: loc");
  assert.match(await slow.until(), /^HTTP\/1.1 408/);
  await silent.until();
  await upload.send("b");
  await upload.until("HTTP/1.1 200");
});

Deno.test("socketEngine drops a connection with over 4,096 unanswered requests", async () => {
  await using it = await serve({ engine: socketEngine });
  const go = new ManualResetEvent();
  it.server.onHttpRequest("/", "GET", () => go.wait().then(() => new Response()));
  await using client = await dial(it.port, head("GET /").repeat(4200));
  await client.until();
  assert.equal(it.service.size, 4096);
  go.set();
});

onEachEngine("a body that spans a few reads of the socket arrives whole", async (engine) => {
  await using it = await serve({ engine });
  it.server.onHttpRequest(
    "/",
    "POST",
    async (request) => Response.json((await request.bytes()).length),
  );
  for (let size = 60_000; size <= 200_000; size += 10_000) {
    assert.equal(
      await (await it.fetch("/", { method: "POST", body: new Uint8Array(size) })).json(),
      size,
    );
  }
});
