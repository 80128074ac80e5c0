import assert from "node:assert/strict";
import {
  connectSse,
  HttpServer,
  ManualResetEvent,
  Mutex,
  RwLock,
  scope,
  Service,
  sleepFor,
  thisFiber,
} from "@weft/weft";
import { inspector } from "@weft/weft/inspect";
import * as core from "../../service/_core/mod.ts";
import { block } from "../support/diagnostics.ts";
import { ANY_ENGINE, onEachEngine } from "../support/http.ts";
import { parked, range, testService, until } from "../support/mod.ts";

const NO_STALLS = { stallAfter: Infinity };

/** A service with the inspector at /weft, on a server that opens no port. */
function inspected(options, diagnostics = NO_STALLS) {
  const service = testService({ diagnostics });
  const server = new HttpServer(service, { listen: false, engine: ANY_ENGINE })
    .mount("/weft", inspector(service, options));
  const ask = (url, { from = "127.0.0.1", ...init } = {}) =>
    server.fetch(new Request(new URL(url, "http://localhost:8000/weft"), init), {
      remoteAddr: { transport: "tcp", hostname: from, port: 50_000 },
    });
  return Object.assign(service, {
    server,
    ask,
    async statusOf(url, init) {
      const reply = await ask(url, init);
      await reply.body?.cancel();
      return reply.status;
    },
    snapshot: async (params) => (await ask(`?view=fibers&${new URLSearchParams(params)}`)).json(),
  });
}

const outlineOf = ({ rows }) =>
  rows.map((row) => `${" ".repeat(row.depth)}${row.name}: ${row.count}`);

Deno.test("by default only a direct client on loopback is let in", async () => {
  await using it = inspected();
  const allowed = [
    ["", {}],
    ["http://127.0.0.1/weft", { from: "127.8.9.10" }],
    ["http://[::1]:8000/weft", { from: "::1" }],
    ["http://app.localhost/weft", { from: "::ffff:127.0.0.1" }],
    ["", { headers: { origin: "http://localhost:8000", "sec-fetch-site": "same-origin" } }],
    ["", { headers: { "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" } }],
  ];
  for (const [url, init] of allowed) assert.equal(await it.statusOf(url, init), 200);
  const proxied = ["forwarded", "x-forwarded-for", "x-forwarded-host", "via", "x-real-ip"];
  proxied.push("client-ip", "cdn-loop");
  const refused = [
    ["", { from: "192.0.2.7" }, /not on loopback/],
    ["", { from: "2001:db8::1" }, /not on loopback/],
    ...proxied.map((name) => ["", { headers: { [name]: "127.0.0.1" } }, /through a proxy/]),
    ["http://example.test/weft", {}, /the Host/],
    ["http://localhost.example.test/weft", {}, /the Host/],
    ["http://127.0.0.1.example.test/weft", {}, /the Host/],
    ["", { headers: { origin: "http://example.test" } }, /another origin/],
    ["", { headers: { origin: "http://localhost:9000" } }, /another origin/],
    ["", { headers: { origin: "null" } }, /another origin/],
    ["", { headers: { "sec-fetch-site": "same-site", "sec-fetch-dest": "image" } }, /origin/],
  ];
  for (const [url, init, reason] of refused) {
    for (const view of ["", "?view=fibers", "?view=samples"]) {
      const reply = await it.ask(url + view, init);
      assert.equal(reply.status, 403);
      assert.match(await reply.text(), reason);
    }
  }
  const unknown = await it.server.fetch(new Request("http://localhost/weft"));
  assert.match(await unknown.text(), /address is not known/);
});

Deno.test("allow takes the place of the default, and only true lets in", async () => {
  const allow = (request) => Promise.resolve(JSON.parse(request.headers.get("x-answer")));
  await using it = inspected({ allow });
  const statusFor = (answer) =>
    it.statusOf("", { from: "192.0.2.7", headers: { "x-answer": answer } });
  assert.deepEqual(await Promise.all(["true", "false", "1"].map(statusFor)), [200, 403, 403]);
  assert.equal(await it.statusOf(""), 403);
});

Deno.test("bad arguments and requests are refused with the reason", async () => {
  await using it = inspected();
  assert.throws(() => inspector({}), /service must be a Service/);
  assert.throws(() => inspector(it, () => true), /options must be an object/);
  assert.throws(() => inspector(it, { allow: true }), /allow must be a function/);
  assert.equal(await it.statusOf("", { method: "POST" }), 405);
  assert.equal(await it.statusOf("?view=heap"), 404);
  for (const query of ["fiber=-1", "group=x", `search=${"x".repeat(201)}`]) {
    assert.equal(await it.statusOf(`?view=fibers&${query}`), 400);
  }
});

Deno.test("the page is one document under a strict policy, at any prefix", async () => {
  await using it = inspected();
  it.server.group("/admin").mount("/a/b/", inspector(it));
  for (const path of ["/weft", "/weft/", "/admin/a/b", "/admin/a/b/"]) {
    const reply = await it.ask(path);
    const policy = reply.headers.get("content-security-policy");
    assert.match(policy, /^default-src 'none'; script-src 'sha256-[^' ]+'; /);
    assert.doesNotMatch(policy, /unsafe/);
    const html = await reply.text();
    assert.deepEqual(html.match(/\b(?:src|href)="[^"]*"/g), ['href="data:,"']);
    assert.match(html, /^[\n -~]+$/);
    assert.equal((await (await it.ask(`${path}?view=fibers`)).json()).total, 0);
  }
});

Deno.test("fibers are grouped by parent and name, and a search keeps their ancestors", async () => {
  await using it = inspected();
  const event = new ManualResetEvent();
  const job = () => scope((group) => void group.execute({ name: "step" }, () => event.wait()));
  for (const n of range(12)) it.execute({ name: `job ${n}` }, job);
  for (const _ of range(3)) {
    it.execute({ name: `user ${crypto.randomUUID().slice(0, 7)}1` }, sleepFor, 60_000);
  }
  await until(() => it.size === 27 && it.stats().fibers.ready === 0);
  assert.deepEqual(outlineOf(await it.snapshot()), ["job #: 12", " step: 12", "user #: 3"]);
  assert.deepEqual(outlineOf(await it.snapshot({ search: "JOB 7" })), ["job 7: 1"]);
  const steps = await it.snapshot({ search: "manualreset" });
  assert.deepEqual([outlineOf(steps), steps.matched], [["job #: 0", " step: 12"], 12]);
  assert.deepEqual(steps.rows[1].doing, [["ManualResetEvent.wait", 12]]);
  const { members, detail } = await it.snapshot({ group: steps.rows[1].key });
  assert.deepEqual([members.length, detail.id, detail.parent.name], [12, members[0].id, "job 0"]);
  assert.equal((await it.snapshot({ search: `#${detail.id}` })).matched, 1);
});

Deno.test("a fiber's details say who blocks it and whom it blocks", async () => {
  await using it = inspected();
  const [lock, mutex] = [new RwLock(), new Mutex()];
  const read = () => lock.read().then(() => sleepFor(60_000));
  const [first, second] = [it.execute(read), it.execute(read)];
  const writer = it.execute(() => mutex.lock().then(() => lock.write()));
  const last = it.execute(() => mutex.lock());
  await parked(first, second, writer, last);
  const idsOf = async ({ id }, list) =>
    (await it.snapshot({ fiber: id })).detail[list].map((it) => it.id);
  assert.deepEqual(await idsOf(last, "blockers"), [writer.id, first.id]);
  assert.deepEqual(await idsOf(writer, "otherHolders"), [second.id]);
  assert.deepEqual(await idsOf(second, "blocked"), [writer.id]);
  last.cancel();
  await last.wait();
  assert.equal((await it.snapshot({ fiber: last.id })).detail, undefined);
});

Deno.test("a snapshot stays small, however many, deep or long the names are", async () => {
  await using it = inspected(undefined, false);
  const event = new ManualResetEvent();
  const nameOf = (n) => String(n).replace(/\d/g, (digit) => "ghijklmnop"[digit]);
  for (const n of range(5000)) {
    it.execute({ name: nameOf(n) + "a".repeat(1000) }, () => event.wait());
  }
  const nest = (depth) => depth === 0 ? event.wait() : scope(() => nest(depth - 1));
  it.execute({ name: "deep" }, nest, 3000);
  await until(() => it.size === 8001 && it.stats().fibers.ready === 0);
  const all = await it.snapshot();
  assert.equal(all.rows.reduce((sum, { count }) => sum + count, all.omitted), 8001);
  assert.ok(all.rows.length <= 300 && JSON.stringify(all).length < 150_000);
  assert.equal((await it.snapshot({ search: `${nameOf(4999)}a` })).rows.length, 1);
  const deep = await it.snapshot({ search: "deep" });
  assert.deepEqual([deep.matched, deep.omitted, deep.rows.length], [3001, 0, 26]);
});

Deno.test("a snapshot's cost, which slows the page down, leaves out others' stalls", async () => {
  await using it = inspected(undefined, false);
  const event = new ManualResetEvent();
  for (const _ of range(20_000)) it.execute(() => event.wait());
  await until(() => it.stats().fibers.ready === 0);
  // The fiber of the request is the only one that comes and goes, so it shows when a scan is on.
  let stalled = 0;
  it.execute(async () => {
    while (it.size === 20_001) await thisFiber.yield();
    await thisFiber.yield();
    if (it.size > 20_001) block(stalled = 300);
  });
  const began = performance.now();
  const { cost } = await it.snapshot();
  assert.equal(stalled, 300);
  assert.ok(cost <= performance.now() - began - stalled);
});

onEachEngine("samples count requests by route, only while a page follows them", async (engine) => {
  await using service = testService();
  const server = new HttpServer(service, { port: 0, engine })
    .mount("/weft", inspector(service))
    .onHttpRequest("/items/<int>", "*", (_, [n]) => new Response(null, { status: n }));
  const base = await server.ready;
  const hit = async (path, method) => (await fetch(new URL(path, base), { method })).text();
  await hit("/items/200");
  await hit("/weft?view=fibers");
  assert.equal(core.hasObservers, false);

  const stream = await connectSse(new URL("/weft?view=samples", base));
  const counts = {};
  let hasAsked = false;
  for await (const { data } of stream) {
    const samples = JSON.parse(data);
    for (const { route, count, errors } of samples.flatMap(({ routes }) => routes)) {
      counts[route] = [count, errors].map((value, n) => value + (counts[route]?.[n] ?? 0));
    }
    if ("(no route)" in counts) break;
    if (hasAsked) continue;
    hasAsked = true;
    assert.equal(samples[0].alive, 0);
    for (const path of ["/items/200", "/items/503", "/weft"]) await hit(path);
    await hit("/items/200", "PURGE");
    await hit("/nowhere");
  }
  assert.deepEqual(counts, {
    "GET /items/<int>": [2, 1],
    "(other) /items/<int>": [1, 0],
    "(no route)": [1, 0],
  });
  await until(() => !core.hasObservers && service.isEmpty);
});

onEachEngine("eight pages are served at once, and none holds up stop()", async (engine) => {
  const errors = [];
  const service = new Service({ onError: (error) => errors.push(error) });
  const server = new HttpServer(service, { port: 0, engine }).mount("/", inspector(service));
  const url = new URL("?view=samples", await server.ready);
  const readers = [];
  for (const _ of range(8)) {
    readers.push((await fetch(url)).body.getReader());
    await readers.at(-1).read();
  }
  assert.match(await (await fetch(url)).text(), /more than 8 inspector pages/);
  service.stop({ timeout: 600_000 });
  await service.run();
  for (const reader of readers) while (!(await reader.read()).done);
  assert.deepEqual([errors, core.hasObservers], [[], false]);
});
