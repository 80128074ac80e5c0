// `group` and `mount`, and a server that does not listen.
import assert from "node:assert/strict";
import { connectWebSocket, HttpServer, sleepFor, streamResponse } from "@weft/weft";
import { dial, handshake, head, onEachEngine, serve } from "../support/http.ts";
import { runScript, testService, until } from "../support/mod.ts";

const mark =
  (name) => (_request, { responseHeaders }, next) => (responseHeaders.append("x-by", name), next());
const echo = (_request, args, { route }) => Response.json([route, ...args]);

onEachEngine("groups nest, and their middleware wraps only their routes", async (engine) => {
  await using it = await serve({ engine });
  const api = it.server.group("/api/");
  api.onHttpRequest("/", "GET", echo).group("/v1").use(mark("v1"))
    .onHttpRequest("/users/<int>", "GET", echo)
    .onHttpRequest(/^\/x(\d)$/, "GET", echo)
    .onWebSocket("/ws", () => {})
    .mount("/files", (request, { route }) => Response.json([route, new URL(request.url).pathname]));
  api.use(mark("api"));
  it.server.use(mark("server")).onHttpRequest("/api/open", "GET", echo).group("/").onHttpRequest(
    "/",
    "GET",
    echo,
  );
  const inner = "server, api, v1";
  const table = [
    ["/", "server", '["/"]'],
    ["/api", "server, api", '["/api"]'],
    ["/api/open", "server", '["/api/open"]'],
    ["/api/v1/users/7", inner, '["/api/v1/users/<int>",7]'],
    ["/%61pi/v1/users/7/", inner, '["/api/v1/users/<int>",7]'],
    ["/api/v1/x3", inner, JSON.stringify(["/api/v1/^\\/x(\\d)$/", "3"])],
    ["/api/v1/files", inner, '["/api/v1/files/<path>","/api/v1/files"]'],
    ["/api/v1/files/a%2Fb/", inner, '["/api/v1/files/<path>","/api/v1/files/a%2Fb/"]'],
    ...["/x3", "/api/v1/filesystem", "/api/missing", "/apiv1"].map((
      path,
    ) => [path, "server", "Not Found"]),
  ];
  for (const [path, by, text] of table) {
    const response = await it.fetch(path);
    assert.deepEqual([response.headers.get("x-by"), await response.text()], [by, text], path);
  }
  await using client = await dial(it.port, handshake("/api/v1/ws"));
  assert.match(await client.until("\r\n\r\n"), /^HTTP\/1.1 101[^]*x-by: server, api, v1/);
  if (engine === undefined) return;
  api.onRawRequest("/raw", "GET", (connection) => connection.write("raw"));
  await using raw = await dial(it.port, head("GET /api/raw"));
  assert.equal(await raw.until(), "raw");
});

onEachEngine(
  "a mount takes any method and a large body, after the earlier routes",
  async (engine) => {
    await using it = await serve({ engine });
    it.server
      .onHttpRequest("/first", "GET", () => new Response("route"))
      .mount(
        "/",
        async (request) => new Response(`${request.method} ${(await request.bytes()).length}`),
      );
    const text = async (path, init) => await (await it.fetch(path, init)).text();
    assert.equal(await text("/first"), "route");
    assert.equal(
      await text("/first", { method: "PUT", body: new Uint8Array(2 ** 20) }),
      "PUT 1048576",
    );
    assert.match(
      await text("/", { method: "PUT", body: new Uint8Array(2 ** 20 + 1) }),
      /^Content Too Large/,
    );
  },
);

Deno.test("a bad prefix is named", async () => {
  await using it = await serve();
  for (
    const add of [(prefix) => it.server.group(prefix), (prefix) => it.server.mount(prefix, echo)]
  ) {
    for (const prefix of ["api", "", /api/]) {
      assert.throws(() => add(prefix), /prefix must be a path/);
    }
    for (const prefix of ["/u/<int>", "/u/:id", "/u/*"]) {
      assert.throws(() => add(prefix), /must be plain text/);
    }
    assert.throws(() => add("/a?b"), /has a query/);
  }
  assert.throws(() => it.server.mount("/", {}), /handler must be a function/);
  assert.throws(() => it.server.group("/a").onHttpRequest("b", "GET", echo), /starts with "\/"/);
  assert.throws(() => new HttpServer(it.service, { listen: 0 }), /listen must be true or false/);
});

Deno.test("a server that does not listen needs no permission, and still stops in order", async () => {
  const result = await runScript(
    `import { HttpServer, Service, sleepFor } from "@weft/weft";
    await using service = new Service();
    const server = new HttpServer(service, { listen: false, port: 1 });
    server.onHttpRequest("/", "GET", () => sleepFor(5).then(() => new Response("in flight")));
    const ask = () => server.fetch(new Request("http://localhost/")).then((it) => it.text());
    const first = ask();
    service.stop();
    console.log(await first, await ask());
    await server.ready.catch((error) => console.log(error.message));`,
  );
  assert.deepEqual([result.code, result.stderr], [0, ""]);
  assert.match(result.stdout, /^in flight Service Unavailable\n.*listen set to false/);
});

const HOSTS = {
  "as the handler of Deno.serve": (_service, { fetch }) => fetch,
  "with only the address of Deno's info": (_service, server) => (request, { remoteAddr }) =>
    server.fetch(request, { remoteAddr }),
  "from a fiber": (service, server) => (request, info) =>
    service.execute(server.fetch, request, info).join(),
  "mounted in another server": (service, server) =>
    new HttpServer(service, { listen: false })
      .use((_request, { defer }, next) => (defer(() => {}), next()))
      .mount("/", server.fetch).fetch,
};

for (const [name, handlerOf] of Object.entries(HOSTS)) {
  Deno.test(`fetch knows its client and serves WebSockets ${name}`, async () => {
    await using service = testService();
    const ends = [];
    const server = new HttpServer(service, { listen: false })
      .use((
        _request,
        { defer, route },
        next,
      ) => (defer((it) => ends.push([route, it.isComplete])), next()))
      .onHttpRequest(
        "/port",
        "GET",
        (_request, _args, { remoteAddr }) => new Response(`${remoteAddr.port}.`),
      )
      .onHttpRequest(
        "/feed",
        "GET",
        () => streamResponse((out) => out.write("a!").then(() => sleepFor(Infinity))),
      )
      .onWebSocket("/ws", (socket, _args, { clientAddress }) => socket.sendString(clientAddress));
    await using host = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      handlerOf(service, server),
    );
    const { port } = host.addr;
    {
      await using client = await dial(port, head("GET /port"));
      await client.until(`${client.conn.localAddr.port}.`);
      await client.send("GET /feed HTTP/1.1\r\nHost: x/port?\r\n\r\n");
      await client.until("HTTP/1.1 400");
      await client.send(head("GET /feed"));
      await client.until("a!");
    }
    await until(() => ends.length === 2);
    await using socket = await connectWebSocket(`ws://127.0.0.1:${port}/ws`);
    assert.equal(await socket.getString(), "127.0.0.1");
    await until(() => ends.length === 3);
    assert.deepEqual(ends, [["/port", true], ["/feed", false], ["/ws", true]]);
  });
}
