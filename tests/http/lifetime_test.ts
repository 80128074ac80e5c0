// `context.defer` and `context.signal`: what a request owns, and when it is over.
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import {
  connectWebSocket,
  ManualResetEvent,
  multipartResponse,
  scope,
  Semaphore,
  sleepFor,
  sseResponse,
  streamResponse,
} from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { dial, handshake, head, onEachEngine, serve } from "../support/http.ts";
import { delay, manyTurns, range, runScript, until } from "../support/mod.ts";
import { peer } from "./client/peer.ts";

const aborted = (signal) =>
  new Promise((resolve) => signal.aborted ? resolve() : signal.onabort = resolve);

/** A server whose middleware notes how each request ended, and whether its signal had aborted. */
async function watched(options) {
  const it = await serve(options);
  const ends = [];
  it.server.use((_request, { defer, signal }, next) => {
    defer(({ status, isComplete }) => ends.push([status, isComplete, signal.aborted]));
    return next();
  });
  /** The one request that has ended since the last call. */
  const end = async () => {
    await until(() => ends.length > 0 && it.service.isEmpty, "the end of a request");
    assert.equal(ends.length, 1);
    return ends.pop();
  };
  return Object.assign(it, { ends, end });
}

onEachEngine("defer runs once after each kind of complete response", async (engine) => {
  await using it = await watched({ engine, requestBodyLimit: 10 });
  const megabyte = new Uint8Array(2 ** 20);
  it.server
    .onHttpRequest("/text", "*", async (request) => new Response(await request.text()))
    .onHttpRequest("/none", "GET", () => new Response(null, { status: 204 }))
    .onHttpRequest("/stream", "GET", () => streamResponse((out) => out.write(megabyte)))
    .onHttpRequest("/foreign", "GET", () => new Response(ReadableStream.from([megabyte])))
    .onHttpRequest("/throw", "GET", () => Promise.reject(new Error("boom")));
  const table = [
    ["/text", {}, 200],
    ["/none", {}, 204],
    ["/stream", {}, 200],
    ["/stream", { method: "HEAD" }, 200],
    ["/foreign", {}, 200],
    ["/throw", {}, 500],
    ["/missing", {}, 404],
    ["/text", { method: "POST", body: "over the limit" }, 413],
  ];
  for (const ask of [it.fetch, (path, init) => it.server.fetch(new Request(it.url(path), init))]) {
    for (const [path, init, status] of table) {
      await (await ask(path, init)).bytes();
      assert.deepEqual(await it.end(), [status, true, false], path);
    }
  }
  assert.deepEqual(it.service.errors.splice(0).map(({ message }) => message), ["boom", "boom"]);
});

onEachEngine("deferred functions run in turn, newest first, after the producer", async (engine) => {
  await using it = await serve({ engine });
  const storage = new AsyncLocalStorage();
  const log = [];
  it.server.onHttpRequest("/", "GET", (request, _args, context) => {
    assert.throws(() => context.defer(7), /fn must be a function/);
    context.defer(() => log.push(`${request.headers.get("x-a")} ${context.clientAddress}`));
    context.defer(() => Promise.reject(new Error("failed to clean up")));
    storage.run("mine", context.defer, () => sleepFor(5).then(() => log.push(storage.getStore())));
    return streamResponse(async (out) => {
      context.defer(() => log.push("added late"));
      await out.write("all");
      await sleepFor(20);
      log.push("producer");
    }, { headers: { "content-length": "3" } });
  });
  assert.equal(await (await it.fetch("/", { headers: { "x-a": "b" } })).text(), "all");
  await until(() => log.length === 4 && it.service.errors.length === 1);
  assert.deepEqual(log, ["producer", "added late", "mine", "b 127.0.0.1"]);
  assert.equal(it.service.errors.pop().message, "failed to clean up");
});

onEachEngine("a function that is deferred after the end still runs", async (engine) => {
  await using it = await serve({ engine });
  let context;
  it.server.onHttpRequest(
    "/",
    "GET",
    (_request, _args, given) => (context = given, new Response()),
  );
  await (await it.fetch("/")).text();
  const outcome = await new Promise(context.defer);
  assert.deepEqual([outcome, context.signal.aborted], [{ status: 200, isComplete: true }, false]);
});

onEachEngine(
  "the signal aborts when the client leaves, and its reason is no failure",
  async (engine) => {
    await using it = await watched({ engine });
    const waitForAbort = (signal) => aborted(signal).then(() => signal.throwIfAborted());
    it.server
      .onHttpRequest("/before", "GET", (_request, _args, { signal }) => waitForAbort(signal))
      .onHttpRequest(
        "/scope",
        "GET",
        (_request, _args, { signal }) =>
          scope((group) => void group.execute(sleepFor, Infinity), { signal }),
      )
      .onHttpRequest(
        "/during",
        "GET",
        (_request, _args, { signal }) => sseResponse(() => waitForAbort(signal)),
      )
      .onHttpRequest("/foreign", "GET", () => new Response(new ReadableStream()));
    const table = { "/before": 499, "/scope": 499, "/during": 200, "/foreign": 200 };
    for (const [path, status] of Object.entries(table)) {
      {
        await using client = await dial(it.port, head(`GET ${path}`));
        await (status === 200 ? client.until("200") : until(() => it.service.size > 0));
      }
      assert.deepEqual(await it.end(), [status, false, true], path);
    }
  },
);

const HANDED_OVER = {
  stream: (use) => streamResponse((out) => use(() => out.write("x"))),
  sse: (use) => sseResponse((out) => use(() => out.send({ data: "x" }))),
  multipart: (use) => multipartResponse((out) => use(() => out.send("x"))),
};

onEachEngine("a producer gets to clean up although nobody is left to read it", async (engine) => {
  for (const [kind, respond] of Object.entries(HANDED_OVER)) {
    for (const way of ["client left", "caller interrupted", "server closed"]) {
      await using it = await watched({ engine });
      const slots = new Semaphore(1);
      const go = new ManualResetEvent();
      let signal;
      it.server.onHttpRequest("/", "GET", async (_request, _args, context) => {
        const permit = await slots.guard();
        ({ signal } = context);
        await go.wait();
        return respond(async (send) => {
          using _permit = permit;
          while (true) await send().then(() => sleepFor(1));
        });
      });
      const isLocal = way === "caller interrupted";
      const caller = isLocal && it.service.execute(() => it.server.fetch(new Request(it.url("/"))));
      await using client = await dial(it.port, isLocal ? "" : head("GET /"));
      await until(() => signal !== undefined);
      const closing = way === "server closed" && it.server.close({ timeout: 600_000 });
      if (isLocal) caller.cancel();
      else if (!closing) client.conn.close();
      if (!closing) await aborted(signal);
      go.set();
      assert.deepEqual(await it.end(), [200, false, true], `${kind}, ${way}`);
      assert.ok(slots.tryAcquire(), `${kind}, ${way}`);
      await closing;
    }
  }
});

onEachEngine(
  "a stream that middleware began to read and dropped ends with its request",
  async (engine) => {
    await using it = await watched({ engine });
    it.server
      .use(async (_request, _context, next) => {
        await (await next()).body.getReader().read();
        return new Response("instead");
      })
      .onHttpRequest(
        "/",
        "GET",
        () => streamResponse((out) => out.write("x").then(() => sleepFor(Infinity))),
      );
    assert.equal(await (await it.fetch("/")).text(), "instead");
    assert.deepEqual(await it.end(), [200, true, false]);
  },
);

onEachEngine(
  "a WebSocket's request is over when it has closed and its handler has ended",
  async (engine) => {
    await using it = await watched({ engine });
    const go = new ManualResetEvent();
    it.server
      .onWebSocket("/short", (socket) => socket.sendString("bye"))
      .onWebSocket("/long", async (_socket, _args, { signal }) => {
        await aborted(signal);
        await go.wait();
        signal.throwIfAborted();
      });
    await (await connectWebSocket(it.wsUrl("/short"))).closed;
    assert.deepEqual(await it.end(), [101, true, false]);
    {
      await using client = await dial(it.port, handshake("/long"));
      await client.until("101");
    }
    await until(() => it.service.dump()[0].waitingFor === "ManualResetEvent.wait");
    assert.deepEqual(it.ends, []);
    go.set();
    assert.deepEqual(await it.end(), [101, false, true]);
  },
);

onEachEngine("a response that middleware throws away by failing is freed", async (engine) => {
  await using it = await watched({ engine });
  let isCancelled = false;
  it.server
    .use((_request, _context, next) => next().then(() => Promise.reject("boom")))
    .onHttpRequest(
      "/",
      "GET",
      () => new Response(new ReadableStream({ cancel: () => void (isCancelled = true) })),
    );
  await (await it.fetch("/")).text();
  assert.deepEqual([await it.end(), isCancelled], [[500, true, false], true]);
  assert.deepEqual(it.service.errors.splice(0), ["boom"]);
});

onEachEngine("a response that cannot be sent ends its request as a 500", async (engine) => {
  await using it = await watched({ engine });
  const used = new Response("once");
  await used.text();
  it.server.onHttpRequest("/used", "GET", () => used).onHttpRequest(
    "/error",
    "GET",
    () => Response.error(),
  );
  for (const path of ["/used", "/error"]) {
    await (await it.fetch(path)).text();
    assert.deepEqual(await it.end(), [500, true, false]);
    assert.match(it.service.errors.pop().message, /^Cannot send a response/);
  }
});

onEachEngine("a stream goes on for another reader when its own client has left", async (engine) => {
  await using it = await watched({ engine });
  const go = new ManualResetEvent();
  let cached;
  it.server.onHttpRequest("/", "GET", () => {
    const response = streamResponse((out) =>
      out.write("a").then(() => go.wait()).then(() => out.write("b"))
    );
    cached = response.clone().text();
    return response;
  });
  {
    await using client = await dial(it.port, head("GET /"));
    await client.until("\r\na\r\n");
  }
  await until(() => it.ends.length > 0);
  go.set();
  assert.deepEqual([await cached, it.ends], ["ab", [[200, false, true]]]);
});

onEachEngine("a body's own code may be the first to ask for the signal", async (engine) => {
  await using it = await serve({ engine });
  const ends = [];
  async function* body(context) {
    await delay(1);
    context.defer(({ isComplete }) => ends.push([isComplete, context.clientAddress]));
    context.signal.onabort = () => ends.push("aborted");
    yield new Uint8Array(1);
    await new Promise((resolve) => context.signal.addEventListener("abort", resolve));
  }
  it.server.onHttpRequest(
    "/",
    "GET",
    (_request, _args, it) => new Response(ReadableStream.from(body(it))),
  );
  for (const ask of [it.fetch, (path) => it.server.fetch(new Request(it.url(path)))]) {
    const reader = (await ask("/")).body.getReader();
    await reader.read();
    await delay(5);
    assert.deepEqual(ends, []);
    await reader.cancel();
    await until(() => ends.length === 2);
    assert.deepEqual(ends.splice(0), ["aborted", [false, "127.0.0.1"]]);
  }
});

onEachEngine("a body that has reached its Content-Length is complete", async (engine) => {
  await using it = await watched({ engine });
  const unending = () => new ReadableStream({ start: (to) => to.enqueue(new Uint8Array(3)) });
  it.server.onHttpRequest(
    "/",
    "GET",
    () => new Response(unending(), { headers: { "content-length": "3" } }),
  );
  await (await it.fetch("/")).bytes();
  assert.deepEqual(await it.end(), [200, true, false]);
});

Deno.test("on socketEngine, a body from memory that is cut is not complete", async () => {
  await using it = await watched({ engine: socketEngine });
  it.server.onHttpRequest("/", "GET", () => new Response(new Uint8Array(2 ** 25)));
  await (await it.fetch("/")).body.cancel();
  assert.deepEqual(await it.end(), [200, false, true]);
});

Deno.test("aborting a request of server.fetch() is leaving, also after the headers", async () => {
  await using it = await watched();
  it.server.onHttpRequest("/", "GET", () => streamResponse(() => sleepFor(Infinity)));
  const caller = new AbortController();
  const text = (await it.server.fetch(new Request(it.url("/"), { signal: caller.signal }))).text();
  await until(() => it.service.size === 1);
  caller.abort();
  await assert.rejects(text, { name: "AbortError" });
  assert.deepEqual(await it.end(), [200, false, true]);
});

onEachEngine(
  "a WebSocket whose client left during the middleware is never opened",
  async (engine) => {
    await using it = await serve({ engine });
    const go = new ManualResetEvent();
    let outcome;
    it.server
      .use((_request, context, next) =>
        go.wait().then(() => (context.defer((it) => outcome = it), next()))
      )
      .onWebSocket("/", () => assert.fail("the handler ran"));
    {
      await using _client = await dial(it.port, handshake("/"));
      await until(() => it.service.size === 1);
    }
    await manyTurns();
    go.set();
    await until(() => outcome !== undefined);
    assert.deepEqual(outcome, { status: 499, isComplete: false });
  },
);

onEachEngine(
  "an upload that breaks off while it is passed on is the client's fault",
  async (engine) => {
    await using it = await watched({ engine });
    await using origin = peer();
    it.server.onHttpRequest(
      "/",
      "POST",
      ({ body }) => fetch(origin.url, { method: "POST", body, duplex: "half" }),
    );
    {
      await using _client = await dial(it.port, `${head("POST /", "Content-Length: 9")}a`);
      await until(() => origin.requests.length > 0);
    }
    assert.equal((await it.end())[0], 400);
  },
);

Deno.test("a raw route's request is over when its connection is", async () => {
  await using it = await watched({ engine: socketEngine });
  it.server
    .onRawRequest("/done", "GET", (connection) => connection.write("all"))
    .onRawRequest("/open", "GET", (it) => it.write("some").then(() => sleepFor(Infinity)));
  for (const [path, isComplete] of [["/done", true], ["/open", false]]) {
    {
      await using client = await dial(it.port, head(`GET ${path}`));
      await client.until(isComplete ? undefined : "some");
    }
    assert.deepEqual(await it.end(), [101, isComplete, !isComplete]);
  }
});

onEachEngine("stop() cuts what is stuck, and waits for every clean-up", async (engine) => {
  await using it = await serve({ engine });
  const ends = {};
  let begun = 0;
  it.server
    .use((_request, { defer, route }, next) => {
      begun++;
      defer((outcome) => sleepFor(1).then(() => ends[route] = outcome));
      return next();
    })
    .onHttpRequest(
      "/stuck",
      "GET",
      (_request, _args, { signal }) => aborted(signal).then(() => signal.throwIfAborted()),
    )
    .onHttpRequest("/foreign", "GET", () => new Response(new ReadableStream()))
    .onHttpRequest(
      "/relay",
      "GET",
      (_request, _args, { signal }) =>
        sseResponse(() => aborted(signal).then(() => signal.throwIfAborted())),
    );
  await using _stuck = await dial(it.port, head("GET /stuck"));
  await using _foreign = await dial(it.port, head("GET /foreign"));
  const relay = await it.fetch("/relay");
  await until(() => begun === 3);
  it.service.stop({ timeout: 2500 });
  assert.equal(await relay.text(), "");
  await it.service.run();
  assert.deepEqual(ends, {
    "/stuck": { status: 503, isComplete: true },
    "/foreign": { status: 200, isComplete: false },
    "/relay": { status: 200, isComplete: false },
  });
});

onEachEngine("a stream that finishes while the server closes is complete", async (engine) => {
  await using it = await watched({ engine });
  const go = new ManualResetEvent();
  it.server.onHttpRequest(
    "/",
    "GET",
    () => streamResponse((out) => go.wait().then(() => out.write("all")), { onStop: "finish" }),
  );
  const response = await it.fetch("/");
  const closing = it.server.close({ timeout: 600_000 });
  await delay(1);
  go.set();
  assert.equal(await response.text(), "all");
  await closing;
  assert.deepEqual(it.ends, [[200, true, false]]);
});

Deno.test("a body from server.fetch() that nobody reads does not hold up close()", async () => {
  await using it = await watched();
  it.server.onHttpRequest("/", "GET", () => streamResponse(() => assert.fail("it ran")));
  await it.server.fetch(new Request(it.url("/")));
  await delay(5);
  assert.deepEqual(it.ends, []);
  await it.server.close({ timeout: 600_000 });
  assert.deepEqual(it.ends, [[200, false, true]]);
});

onEachEngine("a hundred impatient clients leave every permit free", async (engine) => {
  await using it = await serve({ engine });
  const slots = new Semaphore(2);
  let released = 0;
  it.server.onHttpRequest("/", "POST", async (_request, _args, { defer }) => {
    const permit = await slots.guard();
    defer(() => (released++, permit[Symbol.dispose]()));
    await sleepFor(1);
    return sseResponse((events) => events.send({ data: "x" }).then(() => sleepFor(Infinity)));
  });
  let arrived = 0;
  it.server.use((_request, _context, next) => (arrived++, next()));
  const clients = await Promise.all(range(100).map(() => dial(it.port, head("POST /"))));
  await until(() => arrived === 100);
  for (const client of clients) await client[Symbol.asyncDispose]();
  await until(() => released === 100 && it.service.isEmpty);
  assert.deepEqual(range(3).map(() => slots.tryAcquire()), [true, true, false]);
});

onEachEngine("what a request brought stays readable after its client has left", async (engine) => {
  await using it = await serve({ engine, requestBodyLimit: Infinity });
  const go = new ManualResetEvent();
  const seen = [];
  it.server.onHttpRequest("/", "POST", async (request, _args, context) => {
    await go.wait();
    const length = await request.text().then((text) => text.length, () => "broke off");
    seen.push([context.remoteAddr.hostname, length]);
    return new Response();
  });
  const table = [
    ["Content-Length: 4", "paid", 4],
    ["Content-Length: 40000", "x".repeat(40_000), 40_000],
    ["Transfer-Encoding: chunked", "2\r\npa\r\n2\r\nid\r\n0\r\n\r\n", 4],
    ["Content-Length: 5", "paid", "broke off"],
    ["Transfer-Encoding: chunked", "2\r\npa\r\n", "broke off"],
  ];
  for (const [field, body, expected] of table) {
    // Deno.serve keeps only a small body that came together with its headers.
    const isSplit = engine !== undefined || expected === "broke off";
    if (!isSplit && field !== "Content-Length: 4") continue;
    go.reset();
    {
      await using client = await dial(it.port, head("POST /", field) + (isSplit ? "" : body));
      await until(() => it.service.size === 1);
      if (isSplit) await client.send(body);
    }
    // Nothing tells when the server has seen the client go; too short a wait only weakens the test.
    await manyTurns();
    go.set();
    await until(() => it.service.isEmpty);
    assert.deepEqual(seen.splice(0), [["127.0.0.1", expected]], field);
  }
});

onEachEngine("a body that is still being read after the answer arrives whole", async (engine) => {
  await using it = await serve({ engine });
  let reading;
  it.server.onHttpRequest("/", "POST", (request) => {
    reading = request.bytes();
    return new Response("accepted");
  });
  await using client = await dial(it.port, head("POST /", `Content-Length: ${2 ** 20}`));
  await client.until("accepted");
  await client.send(new Uint8Array(2 ** 20));
  assert.equal((await reading).length, 2 ** 20);
});

Deno.test("reading context.signal prints no warning of Deno's", async () => {
  const result = await runScript(
    `import { HttpServer, Service } from "@weft/weft";
    await using service = new Service();
    const server = new HttpServer(service, { port: 0 });
    server.onHttpRequest("/", "GET", (_request, _args, { signal }) => Response.json(signal.aborted));
    console.log(await (await fetch(await server.ready)).text());`,
    ["--allow-net"],
  );
  assert.deepEqual(result, { code: 0, stdout: "false\n", stderr: "" });
});
