// The limits on requests and connections, and clients that stall.
import assert from "node:assert/strict";
import { HttpServer, ManualResetEvent, sleepFor, streamResponse, TimeoutError } from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { dial, head, onEachEngine, serve } from "../support/http.ts";
import { delay, range, stall, testService, until } from "../support/mod.ts";

const BLOCK = new Uint8Array(64 * 1024);
const ON_LINUX = { ignore: Deno.build.os !== "linux" };

/** Whether the kernel still has the server's end of this client's connection, in any state. */
function isHeld(port, { conn }) {
  const hex = (port) => `0100007F:${port.toString(16).toUpperCase().padStart(4, "0")}`;
  return Deno.readTextFileSync("/proc/net/tcp").includes(
    `${hex(port)} ${hex(conn.localAddr.port)}`,
  );
}

onEachEngine(
  "beyond maxRequests the answer is 503, until a handler has answered",
  async (engine) => {
    await using it = await serve({ engine, maxRequests: 2 });
    const go = new ManualResetEvent();
    it.server
      .onHttpRequest("/slow", "GET", () => go.wait().then(() => new Response("slow")))
      .onHttpRequest("/stream", "GET", () => streamResponse(() => go.wait()))
      .onHttpRequest("/throw", "GET", () => Promise.reject("boom"));
    const admitted = [
      await it.fetch("/stream"),
      await it.fetch("/throw"),
      it.fetch("/slow"),
      it.fetch("/slow"),
    ];
    await until(() => it.service.size === 3);
    for (
      const refused of [await it.fetch("/slow"), await it.server.fetch(new Request(it.url("/")))]
    ) {
      assert.deepEqual([refused.status, refused.headers.get("retry-after")], [503, "1"]);
      await refused.text();
    }
    go.set();
    for (const response of admitted) await (await response).text();
    assert.equal(await (await it.fetch("/slow")).text(), "slow");
    assert.deepEqual(it.service.errors.splice(0), ["boom"]);
  },
);

onEachEngine("an upload that stalls gets 408", async (engine) => {
  await using it = await serve({ engine, stallTimeout: 100 });
  let seen;
  it.server.onHttpRequest(
    "/",
    "POST",
    (request) => request.text().catch((error) => seen = error).then(() => new Response("caught")),
  );
  for (
    const [field, some] of [["Content-Length: 9", "a"], [
      "Transfer-Encoding: chunked",
      "1\r\na\r\n",
    ]]
  ) {
    await using client = await dial(it.port, head("POST /", field) + some);
    // Deno.serve cannot be made to close a connection on which a read is waiting.
    assert.match(await client.until(engine ? undefined : "stalled"), /^HTTP\/1.1 408/);
    assert.ok(seen instanceof TimeoutError);
    assert.match(seen.message, /stallTimeout/);
  }
});

onEachEngine("slow progress, a slow handler and a quiet stream are no stall", async (engine) => {
  // Each of these takes a quarter longer than the timeout, or more.
  await using it = await serve({ engine, stallTimeout: 2000 });
  const large = new Uint8Array(28 * 2 ** 20);
  it.server
    .onHttpRequest("/count", "POST", async (request, _args, { url }) => {
      if (url.search) await sleepFor(2500);
      return Response.json((await request.bytes()).length);
    })
    .onHttpRequest(
      "/quiet",
      "GET",
      () =>
        streamResponse((out) =>
          out.write("a").then(() => sleepFor(2500)).then(() => out.write("b"))
        ),
    )
    .onHttpRequest("/stream", "GET", () => streamResponse((out) => out.write(large)))
    .onHttpRequest("/bytes", "GET", () => new Response(large));
  const text = async (path, init) => await (await it.fetch(path, init)).text();
  async function sendSlowly() {
    await using client = await dial(
      it.port,
      head("POST /count", "Content-Length: 50", "Connection: close"),
    );
    for (const _ of range(50)) await delay(50).then(() => client.send("x"));
    return (await client.until()).split("\r\n").at(-1);
  }
  async function readSlowly(path) {
    await using client = await dial(it.port, head(`GET ${path}`, "Connection: close"));
    const buffer = new Uint8Array(2 ** 18);
    let count = 0;
    for (let n; (n = await client.conn.read(buffer)) !== null;) {
      if (count >> 18 !== (count += n) >> 18) await delay(28);
    }
    return count > large.length;
  }
  assert.deepEqual(
    await Promise.all([
      sendSlowly(),
      text("/count?late", { method: "POST", body: new Uint8Array(2 ** 20) }),
      text("/quiet"),
      readSlowly("/stream"),
      readSlowly("/bytes"),
    ]),
    ["50", `${2 ** 20}`, "ab", true, true],
  );
});

onEachEngine("a response that is not read breaks off, and its request ends", async (engine) => {
  await using it = await serve({ engine, stallTimeout: 100 });
  const ends = [];
  let cancelled = 0;
  const endless = { pull: (to) => to.enqueue(BLOCK), cancel: () => void cancelled++ };
  it.server
    .use((_request, { defer }, next) => (defer(({ isComplete }) => ends.push(isComplete)), next()))
    .onHttpRequest("/foreign", "GET", () => new Response(new ReadableStream(endless)))
    .onHttpRequest("/bytes", "GET", () => new Response(new Uint8Array(2 ** 25)))
    .onHttpRequest("/stream", "GET", () =>
      streamResponse(async (out) => {
        while (true) await out.write(BLOCK);
      }));
  for (const path of engine ? ["/foreign", "/stream", "/bytes"] : ["/foreign", "/stream"]) {
    await using client = await dial(it.port, head(`GET ${path}`));
    await until(() => ends.length > 0 && it.service.isEmpty);
    assert.deepEqual(ends.splice(0), [false], path);
    if (engine) await until(() => !isHeld(it.port, client));
    const buffer = new Uint8Array(2 ** 20);
    let tail = "";
    for (let n; (n = await client.conn.read(buffer).catch(() => null)) !== null;) {
      tail = (tail + String.fromCharCode(...buffer.subarray(Math.max(0, n - 7), n))).slice(-7);
    }
    assert.notEqual(tail, "\r\n0\r\n\r\n");
  }
  assert.equal(cancelled, 1);
}, ON_LINUX);

onEachEngine("a producer whose write timed out lets go of its client", async (engine) => {
  await using it = await serve({ engine });
  const ends = [];
  async function flood(out) {
    while (true) await out.write(BLOCK, { timeout: 300 });
  }
  it.server
    .use((_request, { defer }, next) => (defer(({ isComplete }) => ends.push(isComplete)), next()))
    .onHttpRequest("/throws", "GET", () => streamResponse(flood))
    .onHttpRequest("/returns", "GET", () => streamResponse((out) => flood(out).catch(() => {})));
  if (engine) it.server.onRawRequest("/raw", "GET", flood);
  await using clients = new AsyncDisposableStack();
  const paths = engine ? ["/throws", "/returns", "/raw"] : ["/throws", "/returns"];
  const all = await Promise.all(paths.map((path) => dial(it.port, head(`GET ${path}`))));
  for (const client of all) clients.use(client);
  await until(() => ends.length === paths.length);
  assert.deepEqual(ends, paths.map(() => false));
  assert.deepEqual(
    it.service.errors.splice(0).map(({ name }) => name),
    paths.slice(1).map(() => "TimeoutError"),
  );
  // Deno.serve cannot be made to drop a connection whose write is blocked.
  if (engine) await until(() => !all.some((client) => isHeld(it.port, client)));
  else assert.ok(all.every((client) => isHeld(it.port, client)));
}, ON_LINUX);

Deno.test("beyond maxConnections a connection is closed, until another has gone", async () => {
  await using it = await serve({ engine: socketEngine, maxConnections: 2 });
  await using first = await dial(it.port, head("GET /"));
  await using second = await dial(it.port, head("GET /"));
  await Promise.all([first.until("404"), second.until("404")]);
  await using third = await dial(it.port);
  assert.equal(await third.until(), "");
  await first.send(head("GET /", "Connection: close"));
  await first.until();
  await until(() => it.fetch("/").then((response) => response.text(), () => false));
});

Deno.test("an idle connection is kept for keepAliveTimeout, by default 75 s", async () => {
  await using usual = await serve({ engine: socketEngine, requestHeaderTimeout: 400 });
  await using kept = await dial(usual.port, head("GET /"));
  assert.match(await kept.until("Not Found"), /keep-alive: timeout=75\r\n/i);

  await using brief = await serve({ engine: socketEngine, keepAliveTimeout: 50 });
  await using dropped = await dial(brief.port, head("GET /"));
  assert.match(await dropped.until(), /Not Found$/);

  // That took a second, and the limit on headers has not counted it against the idle connection.
  await kept.send(head("GET /", "Connection: close"));
  assert.equal((await kept.until()).match(/HTTP\/1.1 404/g).length, 2);
});

Deno.test("a request that arrived during our own stall is not blamed for it", async () => {
  await using it = await serve({
    engine: socketEngine,
    requestHeaderTimeout: 1000,
    keepAliveTimeout: 200,
  });
  await using kept = await dial(it.port, head("GET /"));
  await kept.until("Not Found");
  await using begun = await dial(it.port, "GET / HTTP/1.1\r\n");
  await delay(20);
  // These writes reach the kernel at once, and the server reads nothing until the stall is over.
  const sent = [
    kept.send(head("GET /", "Connection: close")),
    begun.send("Host: x\r\nConnection: close\r\n\r\n"),
  ];
  stall(1500);
  await Promise.all(sent);
  assert.equal((await kept.until()).match(/HTTP\/1.1 404/g).length, 2);
  assert.match(await begun.until(), /^HTTP\/1.1 404/);
});

Deno.test("a request is not blamed for our own stall when that follows another", async () => {
  await using it = await serve({ engine: socketEngine, requestHeaderTimeout: 1000 });
  stall(400);
  await using begun = await dial(it.port, "GET / HTTP/1.1\r\n");
  await delay(20);
  const sent = begun.send("Host: x\r\nConnection: close\r\n\r\n");
  stall(1500);
  await sent;
  assert.match(await begun.until(), /^HTTP\/1.1 404/);
});

Deno.test("a server that stalls all the time still limits slow headers", async () => {
  await using it = await serve({ engine: socketEngine, requestHeaderTimeout: 200 });
  // The answer to a first request shows that the server reads this connection.
  await using slow = await dial(it.port, head("GET /"));
  await slow.until("Not Found");
  await slow.send("GET / HTTP/1.1\r\n");
  const stalling = setInterval(() => stall(100), 1);
  assert.match(await slow.until().finally(() => clearInterval(stalling)), /HTTP\/1.1 408/);
});

Deno.test("bad limits throw at once, and name the cause", async () => {
  await using service = testService();
  const table = [
    [{ maxRequests: 0 }, /maxRequests must be an integer of at least 1/],
    [{ stallTimeout: "5s" }, /stallTimeout must be/],
    [{ maxConnections: 1.5, engine: socketEngine }, /maxConnections must be/],
    [{ keepAliveTimeout: -1, engine: socketEngine }, /keepAliveTimeout must be/],
    [{ trustedProxies: "10.0.0.1" }, /trustedProxies must be an array/],
    ...["proxy", "10.0.0.0/33", "::/129", "10.0.0", "1.2.3.4/", 7].map((range) => [
      { trustedProxies: ["::1", range] },
      /trustedProxies\[1\] must be an IP address or a CIDR range/,
    ]),
  ];
  for (const [options, message] of table) {
    assert.throws(() => new HttpServer(service, { port: 0, ...options }), message);
  }
});
