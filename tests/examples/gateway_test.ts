import assert from "node:assert/strict";
import { connectSse, HttpError, readJson, Semaphore, sleepFor, sseResponse } from "@weft/weft";
import { addGateway } from "../../examples/gateway/gateway.ts";
import { onEachEngine, serve, startProgram } from "../support/http.ts";
import { delay, range, until } from "../support/mod.ts";

/** A gateway with three permits, before an upstream that does as each request's JSON says. */
async function gateway(engine, maxWaiting = 1000) {
  await using stack = new AsyncDisposableStack();
  const upstream = stack.use(await serve());
  const it = stack.use(await serve({ engine }));
  const open = { now: 0, most: 0 };
  upstream.server.onHttpRequest("/", "POST", async (request) => {
    const { status, before = 0 } = await readJson(request);
    if (status) {
      throw new HttpError(status, '{"why":"quota"}', {
        headers: { "retry-after": "7", "x-secret": "1" },
      });
    }
    await sleepFor(before);
    return sseResponse(async (out) => {
      open.most = Math.max(open.most, ++open.now);
      await out.send({ event: "word", data: "first" }).then(() => sleepFor(Infinity)).finally(() =>
        open.now--
      );
    });
  });
  const calls = new Semaphore(3);
  const users = new Map(range(100).map((n) => [`key${n}`, `user${n}`]));
  addGateway(it.server, { upstream: new URL(upstream.url("/")), calls, maxWaiting, users });
  const init = (n, body = {}, signal) => ({
    method: "POST",
    headers: { "x-api-key": `key${n}` },
    body: JSON.stringify(body),
    signal,
  });
  return Object.assign(stack.move(), {
    it,
    upstream,
    open,
    calls,
    ask: (...args) => it.fetch("/v1/answers", init(...args)),
    listen: (n) => connectSse(it.url("/v1/answers"), { ...init(n), reconnect: false }),
  });
}

onEachEngine(
  "the gateway relays events, and cancels the upstream when its client leaves",
  async (engine) => {
    await using g = await gateway(engine);
    {
      await using events = await g.listen(0);
      assert.partialDeepStrictEqual((await events.next()).value, { event: "word", data: "first" });
      assert.equal(g.open.now, 1);
    }
    await until(() => g.open.now === 0 && g.it.service.isEmpty);
  },
);

onEachEngine(
  "a hundred impatient clients leave every permit of the gateway free",
  async (engine) => {
    await using g = await gateway(engine);
    // They leave in the queue, before the upstream's headers, and in the middle of the stream.
    await Promise.all(
      range(100).map(async (n) => {
        const client = new AbortController();
        const answer = g.ask(n, { before: n % 20 }, client.signal);
        const reading = answer.then((it) => it.text());
        await (n % 10 === 0 ? answer : delay(n * 3));
        client.abort();
        await assert.rejects(reading, { name: "AbortError" });
      }),
    );
    await until(() => g.it.service.isEmpty && g.upstream.service.isEmpty);
    assert.ok(g.open.most > 0);
    assert.deepEqual(range(4).map(() => g.calls.tryAcquire()), [true, true, true, false]);
  },
);

onEachEngine("the gateway caps its calls, and sheds the load beyond its queue", async (engine) => {
  await using g = await gateway(engine, 1);
  const streams = await Promise.all(range(3).map(g.listen));
  const queued = g.listen(3);
  await until(() => g.calls.waiting === 1);
  const shed = await g.ask(4);
  assert.deepEqual([shed.status, shed.headers.get("retry-after"), g.open.now], [503, "1", 3]);
  await shed.text();
  for (const stream of streams) stream.close();
  (await queued).close();
});

Deno.test("the gateway passes the upstream's error on, and limits each user", async () => {
  await using g = await gateway();
  const summary = async (
    it,
  ) => [it.status, it.headers.get("retry-after"), it.headers.get("x-secret"), await it.text()];
  assert.deepEqual(await summary(await g.ask(0, { status: 402 })), [
    402,
    "7",
    null,
    '{"why":"quota"}',
  ]);
  assert.equal((await summary(await g.ask("none")))[0], 401);
  const answers = await Promise.all(
    range(20).map(async () => summary(await g.ask(1, { status: 402 }))),
  );
  assert.deepEqual(new Set(answers.map(([status]) => status)), new Set([402, 429]));
  await g.upstream.server.close();
  assert.deepEqual(await summary(await g.ask(2)), [502, null, null, "Bad Gateway"]);
  assert.equal(g.it.service.errors.pop().status, 502);
});

Deno.test("the gateway example answers a question, and stops on Ctrl-C", async () => {
  const args = ["run", "-q", "--allow-net", "--allow-env", "examples/gateway/main.ts", "0"];
  await using program = await startProgram(Deno.execPath(), args);
  const init = { method: "POST", headers: { "x-api-key": "demo" }, body: '{"question":"a b"}' };
  const response = await fetch(`http://127.0.0.1:${program.port}/v1/answers`, init);
  assert.equal(await response.text(), "data: a\n\ndata: b\n\n");
  assert.equal((await program.interrupt()).code, 0);
});
