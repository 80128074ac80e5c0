import assert from "node:assert/strict";
import { EventSource } from "npm:eventsource@5.1.5";
import * as fc from "npm:fast-check@5.0.1";
import {
  connectSse,
  FiberInterruptedError,
  ManualResetEvent,
  sleepFor,
  sseResponse,
} from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { dial, head, onEachEngine, serve } from "../../support/http.ts";
import { runScript, until } from "../../support/mod.ts";
import { parseSse, SEEDED } from "./splitting.ts";

const AWKWARD = ["", "\n", "\na", "a\n", "a\n\nb", " a ", ":a", "a\nevent: forged", "é€😀\u2028\0"];

const sending = (events, init) =>
  sseResponse(async (out) => {
    for (const event of events) await out.send(event);
  }, init);

onEachEngine("SSE data comes back unchanged, whatever its line feeds", async (engine) => {
  await using it = await serve({ engine });
  const events = AWKWARD.map((data, n) => ({ data, event: " x:y", id: `${n}`, retry: n }));
  it.server.onHttpRequest("/", "GET", () => sending(events));
  await using stream = await connectSse(it.url("/"), { reconnect: false });
  assert.deepEqual(await Array.fromAsync(stream), events);
});

onEachEngine("npm:eventsource reads our SSE, and resumes from the last id", async (engine) => {
  await using it = await serve({ engine });
  it.server.onHttpRequest("/", "GET", (request) => {
    const id = request.headers.get("last-event-id");
    if (id !== null) return sending([{ event: "resumed", data: id }]);
    return sseResponse(async (out) => {
      for (const data of AWKWARD) await out.send({ data }).then(() => sleepFor(3));
      await out.send({ id: "7", retry: 1, data: "last" });
    }, { heartbeat: 1 });
  });
  const source = new EventSource(it.url("/"));
  const seen = [];
  source.onmessage = ({ data }) => seen.push(data);
  const { data } = await new Promise((resolve) => source.addEventListener("resumed", resolve));
  source.close();
  assert.deepEqual([seen, data], [[...AWKWARD, "last"], "7"]);
});

onEachEngine("the headers come before any event, and an event at once", async (engine) => {
  await using it = await serve({ engine });
  const go = new ManualResetEvent();
  it.server.onHttpRequest("/", "GET", () =>
    sseResponse(async (out) => {
      await go.wait();
      await out.send({ data: "x".repeat(100) });
      await sleepFor(Infinity);
    }, { heartbeat: 0, headers: { "x-own": "1" } }));
  await using stream = await connectSse(it.url("/"), {
    headers: { "accept-encoding": "gzip, br" },
  });
  const names = ["content-type", "cache-control", "x-own"];
  assert.deepEqual(names.map((n) => stream.headers.get(n)), ["text/event-stream", "no-cache", "1"]);
  go.set();
  assert.equal((await stream.next()).value.data.length, 100);
});

onEachEngine(
  "the client leaves while a write waits: it rejects, and all is freed",
  async (engine) => {
    await using it = await serve({ engine });
    let ending;
    it.server.onHttpRequest("/", "GET", () =>
      sseResponse(async (out) => {
        try {
          while (true) await out.send({ data: "x".repeat(1 << 16) });
        } catch (error) {
          ending = error;
          throw error;
        }
      }, { heartbeat: 5 }));
    {
      await using _client = await dial(it.port, head("GET /"));
      let polls = 0;
      await until(() => (polls = it.service.dump()[0]?.state === "waiting" ? polls + 1 : 0) > 30);
    }
    // A heartbeat that went on would be caught by the leak sanitizer.
    await until(() => it.service.isEmpty);
    assert.ok(ending instanceof FiberInterruptedError, String(ending));
  },
);

onEachEngine("a stop ends the stream, and a failing producer breaks it", async (engine) => {
  await using it = await serve({ engine });
  const go = new ManualResetEvent();
  it.server.onHttpRequest("/quiet", "GET", () => sseResponse(() => sleepFor(Infinity)));
  it.server.onHttpRequest(
    "/fails",
    "GET",
    () => sseResponse(() => go.wait().then(() => Promise.reject(new Error("broken")))),
  );
  const failing = await connectSse(it.url("/fails"), { reconnect: false });
  go.set();
  await assert.rejects(failing.next(), TypeError);
  assert.deepEqual(it.service.errors.splice(0).map(({ message }) => message), ["broken"]);

  const quiet = await connectSse(it.url("/quiet"), { reconnect: false });
  it.service.stop();
  assert.deepEqual(await Array.fromAsync(quiet), []);
});

Deno.test("an event that could forge a field, or is none, throws and sends nothing", async () => {
  const bad = [
    [{ id: "1\ndata: forged" }, /id must be a string with no line break/],
    [{ id: "1\r" }, /id must be/],
    [{ id: "1\0" }, /id must be free of NUL/],
    [{ id: 1 }, /id must be a string/],
    [{ event: "a\nid: 1" }, /event must be a string with no line break/],
    [{ event: "a\r" }, /event must be/],
    [{ retry: "1\nid: 1" }, /retry must be an integer/],
    [{ retry: -1 }, /retry must be an integer/],
    [{ data: { n: 1 } }, /data must be a string, as from JSON.stringify/],
  ];
  const response = sseResponse(async (out) => {
    for (const [event, message] of bad) {
      await assert.rejects(out.send({ data: "x", ...event }), message);
    }
    await assert.rejects(out.send("text"), /an object such as/);
    await out.send({ retry: 5 });
  });
  assert.equal(await response.text(), "retry: 5\n\n");
  for (const heartbeat of [-1, NaN, "5"]) {
    assert.throws(() => sseResponse(() => {}, { heartbeat }), /heartbeat must be/);
  }
  assert.throws(() => sseResponse(), /produce must be a function/);
});

Deno.test("no data can forge a field or an event", async () => {
  const data = fc.string({ unit: fc.constantFrom("\r", "\n", "id: 1", "data", " ", "\ufeff") });
  const property = fc.asyncProperty(fc.array(data), async (texts) => {
    const bytes = await sending(texts.map((data) => ({ data }))).bytes();
    const items = texts.map((text) => ({ data: text.replace(/\r\n?/g, "\n") }));
    assert.deepEqual(parseSse(bytes), { items });
  });
  await fc.assert(property, { ...SEEDED, numRuns: 100 });
});

/** When each chunk comes, in virtual seconds, from a stream with an event at each of these. */
const timeline = (seconds, init) =>
  simulate(async (service) => {
    const began = service.now();
    const response = sseResponse(async (out) => {
      for (const second of seconds) {
        await sleepFor(began + second * 1000 - service.now());
        await out.send({ data: "" });
      }
    }, init);
    const chunks = [];
    for await (const [first] of response.body) {
      chunks.push(
        `${first === 0x3a ? "beat" : "event"} ${Math.round((service.now() - began) / 1000)}`,
      );
    }
    return chunks.join(", ");
  });

Deno.test("a heartbeat fills each silence, and only a silence", async () => {
  assert.equal(await timeline([10, 20, 60]), "event 10, event 20, beat 35, beat 50, event 60");
  assert.equal(await timeline([5], { heartbeat: 2000 }), "beat 2, beat 4, event 5");
  for (const heartbeat of [0, Infinity]) {
    assert.equal(await timeline([60], { heartbeat }), "event 60");
  }
});

Deno.test("heartbeats do not pile up behind a client that does not read", async () => {
  const chunks = await simulate(async () => {
    const reader = sseResponse(async (out) => {
      await out.send({ data: "x".repeat(1 << 16) });
      await sleepFor(1000.5);
    }, { heartbeat: 1 }).body.getReader();
    await reader.read();
    await sleepFor(2000);
    let count = 1;
    while (!(await reader.read()).done) count++;
    return count;
  });
  assert.equal(chunks, 1);
});

Deno.test("a producer that ignores a stop does not keep the process alive by its heartbeat", async () => {
  const { code, stdout } = await runScript(
    `
    import { Service, sseResponse } from "@weft/weft";
    const service = new Service({ onError: (error) => console.log(error.name) });
    const response = await service.execute(() =>
      sseResponse(() => new Promise(() => {}), { heartbeat: 1 })
    );
    await response.body.getReader().read();
    service.stop({ timeout: 10 });
    await service.run();
  `,
    [],
    { limit: 20_000 },
  );
  assert.deepEqual([code, stdout], [0, "TimeoutError\n"]);
});
