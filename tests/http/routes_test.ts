import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";
import { HttpServer, PriorityOrder, sleepFor, thisFiber } from "@weft/weft";
import { ANY_ENGINE, dial, head, onEachEngine, serve } from "../support/http.ts";
import { range, testService } from "../support/mod.ts";

const echo = (label) => (_request, args) => Response.json([label, ...args]);

async function outcome(answer) {
  const response = await answer;
  const text = await response.text();
  return response.ok ? JSON.parse(text) : response.status;
}

onEachEngine("each route form gives its arguments", async (engine) => {
  await using it = await serve({ engine });
  it.server
    .onHttpRequest("/", "get", echo("root"))
    .onHttpRequest("/name/<string>/<int>", "GET", echo("name"))
    .onHttpRequest("/name/fixed/1", "GET", echo("shadowed"))
    .onHttpRequest("/files/<path>", "GET", echo("files"))
    .onHttpRequest("/v<int>/<int>x<int>.png", "GET", echo("mixed"))
    .onHttpRequest("/café au lait/", "GET", echo("text"))
    .onHttpRequest(/^\/re\/(\w+)(?:-(.+))?$/g, "GET", echo("regexp"));
  const table = {
    "/": ["root"],
    "/?a=/b": ["root"],
    "/name/ann/7": ["name", "ann", 7],
    "/name/ann/007/": ["name", "ann", 7],
    "/name/fixed/1": ["name", "fixed", 1],
    "/name/a%2Fb%2520/1": ["name", "a/b%20", 1],
    "/name/a/9007199254740991": ["name", "a", 2 ** 53 - 1],
    "/name/a/9007199254740992": 404,
    "/name/a/-1": 404,
    "/name/a/1e3": 404,
    "/name//1": 404,
    "/name/a/1/2": 404,
    "/name/%zz/1": 400,
    "/name/%ff/1": 400,
    "/files/a/b%20c/.d": ["files", "a/b c/.d"],
    "/files/": ["files", ""],
    "/v2/30x40.png": ["mixed", 2, 30, 40],
    "/v2/30x.png": 404,
    "/caf%c3%a9%20au%20lait": ["text"],
    "/re/a": ["regexp", "a", ""],
    "/re/a-b%20c/": ["regexp", "a", "b c"],
    "/nothing": 404,
  };
  for (const [path, expected] of Object.entries(table)) {
    assert.deepEqual(await outcome(it.fetch(path)), expected, path);
    assert.deepEqual(await outcome(it.server.fetch(new Request(it.url(path)))), expected, path);
  }
});

Deno.test("the first route that matches wins, as in a plain scan", async () => {
  const pieces = { "a": "a", "1": "1", "<int>": "\\d+", "<string>": "[^/]+" };
  const pattern = fc.tuple(
    fc.array(fc.constantFrom(...Object.keys(pieces)), { maxLength: 3 }),
    fc.boolean(),
  );
  const path = fc.array(fc.constantFrom("a", "b", "1", "2"), { maxLength: 4 });
  const property = fc.asyncProperty(fc.array(pattern), fc.array(path), async (patterns, paths) => {
    await using service = testService();
    const server = new HttpServer(service, { port: 0, engine: ANY_ENGINE });
    const scan = patterns.map(([segments, isOpen], index) => {
      server.onHttpRequest(
        `/${[...segments, isOpen ? "<path>" : ""].join("/")}`,
        "GET",
        echo(index),
      );
      return new RegExp(
        `^${segments.map((s) => `/${pieces[s]}`).join("")}${isOpen ? "(/|$)" : "$"}`,
      );
    });
    for (const path of paths.map((segments) => segments.map((s) => `/${s}`).join(""))) {
      const got = await outcome(server.fetch(new Request(`http://host${path}`)));
      assert.equal(got[0] ?? -1, scan.findIndex((regExp) => regExp.test(path)), path);
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

onEachEngine("methods: 405 with Allow, HEAD by GET's route, and any", async (engine) => {
  await using it = await serve({ engine });
  it.server
    .onHttpRequest("/a", "GET", () => new Response("hello"))
    .onHttpRequest("/a", "post", () => new Response(null, { status: 204 }))
    .onHttpRequest("/b", "GET", () => new Response("get"))
    .onHttpRequest("/b", "HEAD", () => new Response(null, { status: 202 }))
    .onHttpRequest("/any", "*", (request) => Response.json(request.method));
  const wrong = await it.fetch("/a", { method: "DELETE" });
  assert.deepEqual([await outcome(wrong), wrong.headers.get("allow")], [405, "GET, HEAD, POST"]);
  const short = await it.fetch("/a", { method: "HEAD" });
  assert.deepEqual([await short.text(), short.headers.get("content-length")], ["", "5"]);
  assert.equal((await it.server.fetch(new Request(it.url("/a"), { method: "HEAD" }))).body, null);
  assert.equal((await it.fetch("/b", { method: "HEAD" })).status, 202);
  assert.equal((await it.fetch("/a", { method: "POST" })).status, 204);
  assert.equal(await outcome(it.fetch("/any", { method: "PATCH" })), "PATCH");
});

onEachEngine("routes see the path that context.url shows", async (engine) => {
  await using it = await serve({ engine });
  it.server
    .use((_request, { url }, next) => url.pathname === "/admin" ? new Response("kept out") : next())
    .onHttpRequest("/admin", "GET", () => new Response("let in"))
    .onHttpRequest("/<path>", "GET", () => new Response("elsewhere"));
  const table = {
    "/x/../admin": "kept out",
    "/x/%2e%2e/admin": "kept out",
    "/x\\..\\admin": "kept out",
    "/admin#x": "kept out",
    "http://localhost/admin": "kept out",
    "/%61dmin": "kept out",
    "//admin": "elsewhere",
  };
  for (const [target, expected] of Object.entries(table)) {
    await using client = await dial(it.port, head(`GET ${target}`));
    await client.until(expected);
  }
  await using client = await dial(it.port, "GET /admin HTTP/1.1\r\nHost: not a host\r\n\r\n");
  await client.until("HTTP/1.1 400");
});

onEachEngine("the context has the query and the client's address", async (engine) => {
  await using it = await serve({ engine });
  it.server.onHttpRequest("/q", "GET", (request, _args, { url, remoteAddr }) => {
    const { hostname, transport } = remoteAddr;
    const query = url.searchParams.getAll("a");
    return Response.json([query, hostname, transport, request.url, request.headers.get("x-a")]);
  });
  assert.deepEqual(
    await outcome(it.fetch("/q?a=1&a=b%20c", { headers: { "x-a": "z" } })),
    [["1", "b c"], "127.0.0.1", "tcp", it.url("/q?a=1&a=b%20c"), "z"],
  );
});

onEachEngine("a handler is a fiber named by its route, under any algorithm", async (engine) => {
  for (const algorithm of [undefined, new PriorityOrder()]) {
    await using it = await serve({ engine }, { algorithm });
    it.server.onHttpRequest("/now", "GET", () => Response.json(thisFiber.current.name));
    it.server.onHttpRequest("/later/<int>", "GET", async (_request, [n]) => {
      await sleepFor(1);
      return Response.json([n, thisFiber.current.name]);
    });
    assert.equal(await outcome(it.fetch("/now")), "GET /now");
    assert.deepEqual(
      await Promise.all(range(10).map((n) => outcome(it.fetch(`/later/${n}`)))),
      range(10).map((n) => [n, "GET /later/<int>"]),
    );
    assert.equal(it.service.size, 0);
  }
});

Deno.test("a bad route throws when it is added, and shows the right form", async () => {
  await using it = await serve();
  const add = (pattern, method = "GET", handler = echo(0), options = {}) => () =>
    it.server.onHttpRequest(pattern, method, handler, options);
  for (const pattern of ["/u/:id", "/u/{id}", "/u/<float>", "/u/<int", "/u/*", "/u/<int:id>"]) {
    assert.throws(add(pattern), /<string>, <int> or <path>/, pattern);
  }
  assert.throws(add("users"), /starts with "\/"/);
  assert.throws(add("/<path>/x"), /last segment/);
  assert.throws(add("/<int><int>"), /no text between/);
  assert.throws(add("/a?b=1"), /context\.url/);
  assert.throws(add("/a", "GET, POST"), /method must be/);
  assert.throws(add("/a", "GET", null), /handler must be a function/);
  assert.throws(add("/a", "GET", echo(0), { requestBodyLimit: NaN }), /requestBodyLimit/);
});
