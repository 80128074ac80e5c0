// `context.route` and `context.responseHeaders`, and the requests that never get a context.
import assert from "node:assert/strict";
import { MemoryRateLimiter, rateLimit, streamResponse } from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { dial, handshake, head, onEachEngine, serve } from "../support/http.ts";
import { runScript } from "../support/mod.ts";

Deno.test("the context has the pattern that matched", async () => {
  await using it = await serve();
  it.server
    .use((_request, { route }) => Response.json(route ?? null))
    .onHttpRequest("/users/<int>", "GET", assert.fail)
    .onHttpRequest(/^\/x(\d)$/, "GET", assert.fail);
  const table = { "/users/7": "/users/<int>", "/x1": "/^\\/x(\\d)$/", "/missing": null };
  for (const [path, route] of Object.entries(table)) {
    assert.equal(await (await it.fetch(path)).json(), route);
  }
});

Deno.test("middleware may still keep values of its own on the context, under any name", async () => {
  await using it = await serve();
  it.server
    .use((_request, context, next) => (Object.assign(context, { route: 1, signal: 2 }), next()))
    .onHttpRequest(
      "/",
      "GET",
      (_request, _args, { route, signal }) => Response.json([route, signal]),
    );
  assert.deepEqual(await (await it.fetch("/")).json(), [1, 2]);
});

onEachEngine("responseHeaders go out on every kind of response", async (engine) => {
  await using it = await serve({ engine, requestBodyLimit: 1 });
  const kept = new Response(null, { status: 204 });
  const own = [["x-a", "theirs"], ["set-cookie", "own=1"], ["vary", "Accept"]];
  it.server
    .use((_request, { responseHeaders }, next) => {
      responseHeaders.set("x-a", "ours");
      responseHeaders.set("vary", "Origin");
      for (const cookie of ["a=1", "b=2"]) responseHeaders.append("set-cookie", cookie);
      return next();
    })
    .onHttpRequest("/own", "*", () => new Response("text", { headers: own }))
    .onHttpRequest("/kept", "GET", () => kept)
    .onHttpRequest("/redirect", "GET", () => Response.redirect("http://localhost/"))
    .onHttpRequest("/fetched", "GET", () => fetch("data:,text"))
    .onHttpRequest("/stream", "GET", () => streamResponse((out) => out.write("text")))
    .onHttpRequest("/throw", "GET", () => Promise.reject("boom"))
    .onWebSocket("/ws", () => {});
  const table = [
    ["/kept", 204],
    ["/kept", 204],
    ["/redirect", 302],
    ["/fetched", 200],
    ["/stream", 200],
    ["/throw", 500],
    ["/missing", 404],
    ["/own", 413, { method: "POST", body: "too long" }],
  ];
  const summary = (
    { status, headers },
  ) => [status, headers.get("x-a"), headers.get("vary"), `${headers.getSetCookie()}`];
  for (const [path, status, init] of table) {
    const response = await it.fetch(path, { redirect: "manual", ...init });
    assert.deepEqual(summary(response), [status, "ours", "Origin", "a=1,b=2"], path);
    await response.text();
  }
  const response = await it.fetch("/own");
  assert.deepEqual(summary(response), [200, "ours", "Accept, Origin", "own=1,a=1,b=2"]);
  assert.equal(await response.text(), "text");
  await using client = await dial(it.port, handshake("/ws"));
  assert.deepEqual((await client.until("\r\n\r\n")).match(/^HTTP\/1.1 101|x-a: ours/g), [
    "HTTP/1.1 101",
    "x-a: ours",
  ]);
  assert.deepEqual(it.service.errors.splice(0), ["boom"]);
});

Deno.test("the answer to an error has the headers of the strictest limiter", async () => {
  await using it = await serve({ onError: () => Response.json({}, { status: 500 }) });
  for (const burst of [9, 3, 5]) {
    it.server.use(rateLimit(new MemoryRateLimiter({ burst, rate: 0.001 })));
  }
  it.server.onHttpRequest("/", "GET", () => Promise.reject("boom"));
  const { status, headers } = await it.server.fetch(new Request(it.url("/")));
  assert.deepEqual([status, headers.get("ratelimit-limit"), headers.get("ratelimit-remaining")], [
    500,
    "3",
    "2",
  ]);
});

onEachEngine(
  "a Host that is not one host is a 400, and never chooses the route",
  async (engine) => {
    await using it = await serve({ engine });
    it.server.onHttpRequest(
      "/<path>",
      "GET",
      (_request, _args, { url }) => new Response(`at ${url}.`),
    );
    const ask = (host) => dial(it.port, `GET /public HTTP/1.1\r\nHost: ${host}\r\n\r\n`);
    for (
      const host of [
        "x/other?",
        "x/admin",
        "x\\admin",
        "x#",
        "x?",
        "a@x",
        "a b",
        "x:port",
        "a\r\nHost: b",
      ]
    ) {
      await using client = await ask(host);
      assert.match(await client.until("\r\n"), /^HTTP\/1.1 400/, host);
    }
    for (const host of ["example.test", "my_service:81", "[::1]:81", "192.0.2.1"]) {
      await using client = await ask(host);
      await client.until(`at http://${host}/public.`);
    }
  },
);

onEachEngine("a method that no Request can have is the client's error", async (engine) => {
  await using it = await serve({ engine });
  it.server.onHttpRequest("/", "*", assert.fail);
  const table = { "TRACE /": 501, "CONNECT localhost:1": 501, "get /": 400, "Post /": 400 };
  for (const [line, status] of Object.entries(table)) {
    await using client = await dial(it.port, head(line));
    assert.match(await client.until("\r\n"), new RegExp(`^HTTP/1.1 ${status}`), line);
  }
});

onEachEngine(
  "a route's text matches however it is escaped, and is seen as the route has it",
  async (engine) => {
    await using it = await serve({ engine });
    const seen = (request, args, { url }) =>
      Response.json([url.pathname + url.search, new URL(request.url).pathname, ...args]);
    const patterns = [
      "/café",
      "/[draft]",
      "/~team/<path>",
      "/%7Eold",
      "/a|b",
      "/f/<string>.json",
      "/d/<string>-<string>",
    ];
    for (const pattern of patterns) it.server.onHttpRequest(pattern, "*", seen);
    const table = [
      ["/caf%C3%A9", "/caf%C3%A9"],
      ["/%63af%c3%a9/", "/caf%C3%A9/"],
      ["/%5Bdraft%5d", "/[draft]"],
      ["/%7Eteam/%7Ex%2F", "/~team/%7Ex%2F", "~x/"],
      ["/~old", "/%7Eold"],
      ["/a%7Cb", new URL("http://x/a|b").pathname],
      ["/f/a%2Ejson", "/f/a.json", "a"],
      ["/d/a%2Db-c", "/d/a%2Db-c", "a-b", "c"],
    ];
    for (const [sent, path, ...args] of table) {
      for (const init of [{}, { method: "POST", body: "x" }]) {
        assert.deepEqual(await (await it.fetch(`${sent}?q`, init)).json(), [
          `${path}?q`,
          path,
          ...args,
        ]);
      }
    }
    for (const path of ["/%257Eteam", "/~team%2Fx"]) {
      assert.equal(await (await it.fetch(path)).text(), "Not Found");
    }
  },
);

Deno.test("a raw route that is added later serves the connections that are open", async () => {
  await using it = await serve({ engine: socketEngine });
  await using client = await dial(it.port, head("GET /raw"));
  await client.until("Not Found");
  it.server.onRawRequest("/raw", "GET", (connection) => connection.write("raw!"));
  await client.send(head("GET /raw"));
  assert.match(await client.until(), /raw!$/);
});

Deno.test("socketEngine hooks the parser of node:http only for a raw route", async () => {
  const { stdout, stderr } = await runScript(
    `import { subscribe } from "node:diagnostics_channel";
    import { connectWebSocket, HttpServer, Service } from "@weft/weft";
    import { socketEngine as engine } from "@weft/weft/http/socket";
    // The function of node:http itself is a bound one.
    subscribe("http.server.request.start", ({ socket }) => {
      console.log(socket.parser.onIncoming.name.startsWith("bound ") ? "own" : "hooked");
    });
    await using service = new Service();
    const server = new HttpServer(service, { port: 0, engine });
    server.onWebSocket("/ws", (socket) => socket.sendString("upgraded"));
    const url = await server.ready;
    await (await fetch(url)).text();
    await using socket = await connectWebSocket(new URL("/ws", url));
    console.log(await socket.getString());
    server.onRawRequest("/raw", "GET", () => {});
    await (await fetch(url)).text();`,
    ["--allow-net", "--allow-env"],
  );
  assert.deepEqual([stdout, stderr], ["own\nupgraded\nhooked\n", ""]);
});
