import assert from "node:assert/strict";
import {
  connectWebSocket,
  HttpServer,
  ManualResetEvent,
  Service,
  sleepFor,
  streamResponse,
} from "@weft/weft";
import {
  ANY_ENGINE,
  certificates,
  dial,
  handshake,
  head,
  onEachClient,
  onEachEngine,
  serve,
} from "../support/http.ts";
import { delay, runScript, testService, until } from "../support/mod.ts";
import { needs } from "../support/system.ts";

const GOING_AWAY = "\x88\x02\x03\xe9";
const isRefused = (port) => dial(port).then(({ conn }) => (conn.close(), false), () => true);

onEachEngine("half a POST, then stop, then the rest: it is read and answered", async (engine) => {
  await using it = await serve({ engine });
  it.server.onHttpRequest("/", "POST", async (request) => {
    const text = await request.text();
    return new Response(await it.service.execute(() => `got ${text}`));
  });
  await using client = await dial(it.port, `${head("POST /", "Content-Length: 10")}hello`);
  await until(() => it.service.size === 1);
  it.service.stop();
  const late = await it.fetch("/", { method: "POST" }).catch(() => undefined);
  if (late) assert.deepEqual([late.status, await late.text()], [503, "Service Unavailable"]);
  await client.send("world");
  assert.match(await client.until(), /^HTTP\/1.1 200[^]*got helloworld$/);
  await it.service.run();
  assert.ok(await isRefused(it.port));
});

onEachEngine(
  "stop with a stream, a WebSocket, a silent client and a late upgrade",
  async (engine) => {
    await using it = await serve({ engine });
    const go = new ManualResetEvent();
    const codes = [];
    it.server
      .use((_request, { url }, next) => url.search ? go.wait().then(next) : next())
      .onHttpRequest(
        "/events",
        "GET",
        () =>
          streamResponse((out) => out.write("first").then(() => sleepFor(Infinity)), {
            onStop: "end",
          }),
      )
      .onWebSocket("/ws", (socket) => socket.receive().catch((error) => codes.push(error.code)));
    const events = await it.fetch("/events");
    await using socket = await connectWebSocket(it.wsUrl("/ws"));
    await using silent = await dial(it.port);
    const late = connectWebSocket(it.wsUrl("/ws?late"));
    await until(() => it.service.size === 3);
    // Were any of them waited out, the test would time out.
    it.service.stop({ timeout: 600_000 });
    go.set();
    await it.service.run();
    assert.equal(await events.text(), "first");
    assert.equal((await socket.closed).code, 1001);
    assert.equal((await (await late).closed).code, 1001);
    assert.deepEqual(codes, [1001, 1001]);
    assert.equal(await silent.until(), "");
  },
);

onEachEngine("close cancels what outlasts its timeout, and spares the service", async (engine) => {
  await using it = await serve({ engine });
  const cleanedUp = [];
  const forever = (name) => sleepFor(Infinity).finally(() => cleanedUp.push(name));
  const other = it.service.execute(sleepFor, Infinity);
  it.server
    .onHttpRequest("/stuck", "GET", () => forever("handler"))
    .onHttpRequest(
      "/foreign",
      "GET",
      () => new Response(new ReadableStream({ cancel: () => void cleanedUp.push("stream") })),
    )
    .onWebSocket("/ws", () => forever("socket"));
  await using stuck = await dial(it.port, head("GET /stuck"));
  await using foreign = await dial(it.port, head("GET /foreign"));
  await using deaf = await dial(it.port, handshake("/ws"));
  await Promise.all([foreign.until("200"), deaf.until("101"), until(() => it.service.size === 3)]);
  const patient = it.server.close({ timeout: Infinity });
  await Promise.all([it.server.close({ timeout: 300 }), patient]);
  await Promise.all([stuck.until(), foreign.until(), deaf.until()]);
  assert.ok(deaf.received.includes(GOING_AWAY), deaf.received);
  await until(() => cleanedUp.length === 3);
  assert.equal(other.state, "waiting");
});

onEachEngine("what a WebSocket has sent arrives before its 1001", async (engine) => {
  await using it = await serve({ engine });
  it.server.onWebSocket("/", async (socket) => {
    await socket.sendBytes(new Uint8Array(8_000_000));
    it.service.stop({ timeout: 600_000 });
    await socket.closed;
  });
  await using socket = await connectWebSocket(it.wsUrl("/"), { engine });
  assert.equal((await socket.receive()).length, 8_000_000);
  assert.deepEqual(await socket.closed, { code: 1001, reason: "" });
});

onEachEngine("a large response that is on its way arrives whole", async (engine) => {
  await using it = await serve({ engine });
  const size = 20_000_000;
  it.server.onHttpRequest("/", "GET", () => new Response(new Uint8Array(size)));
  const response = await it.fetch("/");
  const closing = it.server.close({ timeout: 600_000 });
  await delay(20);
  assert.equal((await response.bytes()).length, size);
  await closing;
});

onEachEngine("run() lasts as long as a server, whose port is then free", async (engine) => {
  await using it = await serve({ engine });
  assert.throws(
    () => new HttpServer(it.service, { engine, port: it.port }),
    new RegExp(`port ${it.port} on 127.0.0.1 is already in use`),
  );
  let isOver = false;
  const running = it.service.run().then(() => isOver = true);
  await delay(5);
  assert.equal(isOver, false);
  await it.server.close();
  await running;
  await new HttpServer(it.service, { engine, port: it.port }).close();
});

onEachClient("with cert and key it serves HTTPS and WSS", async (engine) => {
  const { ca, cert, key } = await certificates();
  await using it = await serve({ engine, cert, key });
  it.server
    .onHttpRequest(
      "/",
      "POST",
      async (request, _args, { url }) => new Response(url.protocol + await request.text()),
    )
    .onWebSocket("/", (socket) => socket.sendString("secret"));
  assert.equal(await (await it.fetch("/", { method: "POST", body: "x" })).text(), "https:x");
  const large = await it.fetch("/", { method: "POST", body: new Uint8Array(2 ** 20 + 1) });
  assert.deepEqual([large.status, await large.body.cancel()], [413, undefined]);
  await using socket = await connectWebSocket(it.wsUrl("/"), { engine, caCerts: [ca] });
  assert.equal(await socket.getString(), "secret");
  await assert.rejects(
    connectWebSocket(it.wsUrl("/"), { engine }),
    /certificate|UNABLE_TO_VERIFY/i,
  );
  // Deno.serve cannot be made to drop a client that never begins its TLS handshake.
  if (engine === undefined) return;
  await using silent = await dial(it.port);
  await it.server.close({ timeout: 600_000 });
  await silent.until();
}, await needs("openssl"));

Deno.test("the default engine refuses at once what it cannot do", async () => {
  await using service = testService();
  const table = [
    [{ requestHeaderLimit: 2 ** 20 }, /socketEngine/],
    [{ requestHeaderTimeout: 1000 }, /socketEngine/],
    [{ maxConnections: 10 }, /no maxConnections.*socketEngine/],
    [{ keepAliveTimeout: 10 }, /no keepAliveTimeout.*socketEngine/],
    [{ reusePort: true }, /--unstable-net|Linux/],
  ];
  for (const [options, message] of table) {
    assert.throws(() => new HttpServer(service, { port: 0, ...options }), message);
  }
  const server = new HttpServer(service, { port: 0 });
  assert.throws(() => server.onRawRequest("/", "GET", () => {}), /socketEngine/);
});

Deno.test("bad options throw at once, and name the cause", async () => {
  await using service = testService();
  const table = [
    [{ port: 70_000 }, /port must be an integer from 0 to 65535, received 70000/],
    [{ hostname: "" }, /hostname must be/],
    [{ requestBodyLimit: -1 }, /requestBodyLimit must be/],
    [{ requestHeaderLimit: NaN }, /requestHeaderLimit must be/],
    [{ cert: "-----BEGIN CERTIFICATE-----" }, /key is missing/],
    [{ cert: "cert.pem", key: "key.pem" }, /not file names/],
    [{ engine: "socket" }, /engine must be socketEngine/],
    [{ onError: 1 }, /onError must be a function/],
  ];
  for (const [options, message] of table) {
    assert.throws(() => new HttpServer(service, { port: 0, ...options }), message);
  }
  assert.throws(() => new HttpServer({}), /service must be a Service/);
  const server = new HttpServer(service, { port: 0, engine: ANY_ENGINE });
  await assert.rejects(server.close({ timeout: NaN }), RangeError);
  const stopped = new Service();
  stopped.stop();
  assert.throws(() => new HttpServer(stopped, { port: 0 }), { name: "ServiceStoppedError" });
});

onEachEngine("servers share a port with reusePort, and the process then exits", async (engine) => {
  const { code, stdout, stderr } = await runScript(
    `import { HttpServer, Service } from "@weft/weft";
    ${engine ? 'import { socketEngine as engine } from "@weft/weft/http/socket"' : "let engine"};
    await using service = new Service();
    let port = 0;
    for (const name of ["a", "b"]) {
      const server = new HttpServer(service, { engine, port, reusePort: true });
      server.onHttpRequest("/", "GET", () => new Response(name, { headers: { connection: "close" } }));
      port = Number((await server.ready).port);
    }
    const names = new Set();
    while (names.size < 2) names.add(await (await fetch("http://127.0.0.1:" + port)).text());
    console.log([...names].sort().join());`,
    ["--allow-net", "--unstable-net", ...engine ? ["--allow-env"] : []],
  );
  assert.deepEqual([code, stdout, stderr], [0, "a,b\n", ""]);
}, { ignore: Deno.build.os !== "linux" });
