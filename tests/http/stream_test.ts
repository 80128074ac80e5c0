import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import {
  getCurrentService,
  ManualResetEvent,
  mapConcurrent,
  scope,
  sleepFor,
  streamResponse,
} from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { holdToGuarantees, row } from "../support/guarantees.ts";
import { dial, head, onEachEngine, serve } from "../support/http.ts";
import { delay, testService, until } from "../support/mod.ts";

const BLOCK = new Uint8Array(64 * 1024);
const isWriting = (service) => service.dump().some((f) => f.waitingFor === "ByteWriter.write");

onEachEngine("a stream's writes arrive as they are made, and in order", async (engine) => {
  await using it = await serve({ engine });
  const go = new ManualResetEvent();
  it.server.onHttpRequest("/", "GET", () =>
    streamResponse(async (out) => {
      assert.equal(getCurrentService(), it.service);
      await go.wait();
      const reused = new Uint8Array(1);
      for (reused[0] = 97; reused[0] < 100; reused[0]++) await out.write(reused);
      await out.write("");
      out.write("é".repeat(20_000));
      out.write("!");
    }, { status: 201, headers: { "x-a": "b" } }));
  const response = await it.fetch("/");
  assert.deepEqual([response.status, response.headers.get("x-a")], [201, "b"]);
  go.set();
  assert.equal(await response.text(), `abc${"é".repeat(20_000)}!`);
});

onEachEngine("a client that never reads holds the writer; leaving cancels it", async (engine) => {
  await using it = await serve({ engine });
  let written = 0;
  let ending;
  it.server.onHttpRequest("/", "GET", () =>
    streamResponse(async (out) => {
      try {
        for (; written < 4000; written++) await out.write(BLOCK);
      } catch (error) {
        ending = error;
        throw error;
      }
    }));
  {
    await using _client = await dial(it.port, head("GET /"));
    await until(async () => {
      const before = written;
      await delay(30);
      return written === before && isWriting(it.service);
    });
    assert.ok(written < 1000, `${written} blocks were taken`);
  }
  await until(() => it.service.isEmpty);
  assert.equal(ending.name, "FiberInterruptedError");
});

onEachEngine("a client that leaves ends a quiet stream and its helpers", async (engine) => {
  await using it = await serve({ engine });
  it.server.onHttpRequest("/quiet", "GET", () => streamResponse(() => sleepFor(Infinity)));
  it.server.onHttpRequest("/busy", "GET", () =>
    streamResponse((out) =>
      scope((group) => {
        for (const _ of [1, 2]) {
          group.execute(async () => {
            while (true) await out.write(BLOCK);
          });
        }
      })
    ));
  for (const [path, fibers] of [["/quiet", 1], ["/busy", 3]]) {
    {
      await using _client = await dial(it.port, head(`GET ${path}`));
      await until(() => it.service.size >= fibers && it.service.dump()[0].state === "waiting");
    }
    await until(() => it.service.isEmpty);
  }
});

onEachEngine("a producer never runs for HEAD, or for a dropped response", async (engine) => {
  await using it = await serve({ engine });
  let runs = 0;
  it.server
    .use(async (_request, { url }, next) => {
      const response = await next();
      return url.search ? new Response("instead") : new Response(response.body, response);
    })
    .onHttpRequest("/", "GET", () => streamResponse((out) => out.write(`run ${++runs}`)));
  assert.equal((await it.fetch("/", { method: "HEAD" })).status, 200);
  assert.equal(await (await it.fetch("/?drop")).text(), "instead");
  assert.equal(await (await it.fetch("/")).text(), "run 1");
  await until(() => it.service.isEmpty);
});

onEachEngine("a producer that fails breaks the body off, and is reported once", async (engine) => {
  await using it = await serve({ engine });
  const go = new ManualResetEvent();
  const failure = new Error("out of ink");
  it.server.onHttpRequest("/", "GET", () =>
    streamResponse(async (out) => {
      await out.write("begun");
      await go.wait();
      throw failure;
    }));
  await using client = await dial(it.port, head("GET /"));
  await client.until("begun");
  go.set();
  assert.doesNotMatch(await client.until(), /\r\n0\r\n/);
  assert.deepEqual(it.service.errors.splice(0), [failure]);
});

onEachEngine("a producer keeps the middleware's AsyncLocalStorage", async (engine) => {
  await using it = await serve({ engine });
  const storage = new AsyncLocalStorage();
  it.server
    .use((_request, _context, next) => storage.run("trace", next))
    .onHttpRequest("/", "GET", () => streamResponse((out) => out.write(`${storage.getStore()}`)));
  assert.equal(await (await it.fetch("/")).text(), "trace");
});

Deno.test("streamResponse works in a plain Deno.serve handler", async () => {
  let isCleanedUp = false;
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () =>
      streamResponse(async (out) => {
        await out.write("hello");
        await sleepFor(Infinity).finally(() => isCleanedUp = true);
      }),
  );
  {
    await using client = await dial(server.addr.port, head("GET /"));
    await client.until("hello");
  }
  await until(() => isCleanedUp);
});

Deno.test("a feed made in any fiber ends cleanly with its service", async () => {
  await using service = testService();
  let writer;
  const response = await service.execute(() =>
    streamResponse(async (out) => {
      await (writer = out).write("so far");
      await assert.rejects(out.write(7), /data must be a Uint8Array or a string/);
      service.stop();
      await sleepFor(Infinity);
    }, { onStop: "end" })
  );
  assert.equal(await response.text(), "so far");
  await assert.rejects(writer.write("more"), /the response has ended/);
});

/** A writer whose reader is behind, and stays so as each chunk fills the stream again. */
async function fullStream() {
  const { promise, resolve } = Promise.withResolvers();
  const response = streamResponse((out) => (resolve(out), sleepFor(Infinity)));
  const reader = response.body.getReader();
  const first = reader.read();
  const out = await promise;
  await Promise.all([out.write("first"), first]);
  await out.write(BLOCK);
  await reader.read();
  return { out, reader, [Symbol.asyncDispose]: () => reader.cancel() };
}

holdToGuarantees({
  "ByteWriter.write": row(
    fullStream,
    ({ out }, options) => out.write(BLOCK, options),
    ({ reader }) => void reader.read(),
  ),
});

onEachEngine(
  "a handler can pipe the results of mapConcurrent into its response",
  async (engine) => {
    await using it = await serve({ engine });
    it.server.onHttpRequest("/", "GET", async () => {
      const results = mapConcurrent(
        "abcdef",
        (text) => sleepFor(text === "a" ? 0 : 60).then(() => text),
        { limit: 2 },
      );
      const body = ReadableStream.from(results).pipeThrough(new TextEncoderStream());
      await sleepFor(5);
      return new Response(body);
    });
    assert.equal(await (await it.fetch("/")).text(), "abcdef");
  },
);

Deno.test("on socketEngine, a stream goes on to its end after its declared length", async () => {
  await using it = await serve({ engine: socketEngine });
  let hasEnded = false;
  async function* body() {
    yield new Uint8Array(3);
    await delay(5);
    hasEnded = true;
    yield new Uint8Array(1);
  }
  it.server.onHttpRequest(
    "/",
    "GET",
    () => new Response(ReadableStream.from(body()), { headers: { "content-length": "3" } }),
  );
  assert.equal((await (await it.fetch("/")).bytes()).length, 3);
  await until(() => it.service.errors.length > 0);
  assert.match(it.service.errors.pop().message, /longer than its Content-Length/);
  assert.ok(hasEnded);
});
