import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { HttpServer, MemoryRateLimiter, streamResponse } from "@weft/weft";
import { addObserver, hasObservers, observed } from "../../service/_core/mod.ts";
import { serviceCoreOf } from "../../service/service.ts";
import { onEachEngine, serve } from "../support/http.ts";
import { testService, until } from "../support/mod.ts";

const observe = (service, observer) => addObserver(serviceCoreOf(service, "observe"), observer);

/** An observation that writes down what it is told. */
const recorder = (log) => ({
  answered: (status) => log.push(status),
  failed: (error) => log.push(error.message),
  broke: (error) => log.push(`broke ${error.message}`),
  ended: (result) => log.push(`ended ${result}`),
});

onEachEngine("an observer follows a request to the end of its body", async (engine) => {
  await using it = await serve({ engine });
  const log = [];
  using _ = observe(it.service, {
    request: ({ method, route }) => (log.push(`${method} ${route}`), recorder(log)),
  });
  const gate = Promise.withResolvers();
  it.server.onHttpRequest("/a/<int>", "GET", () =>
    streamResponse(async (out) => {
      await out.write("x");
      await gate.promise;
      throw new Error("late");
    }));
  const response = await it.fetch("/a/1");
  assert.deepEqual(log, ["GET /a/<int>", 200]);
  gate.resolve();
  await assert.rejects(response.text());
  await until(() => log.length === 4);
  assert.deepEqual(log.slice(2), ["broke late", "ended false"]);
  assert.equal(it.service.errors.splice(0).length, 1);
});

Deno.test("observed() runs its body once, with the carrier and in the observer's context", async () => {
  await using service = testService();
  const storage = new AsyncLocalStorage();
  const log = [];
  const body = (carrier) => `${carrier} ${storage.getStore()}`;
  {
    using _ = observe(service, {
      push: () => ({ ...recorder(log), carrier: "c", run: (fn) => storage.run("s", fn) }),
    });
    assert.equal(await observed("push", { channel: "a" }, body), "c s");
    await assert.rejects(observed("push", { channel: "a" }, () => assert.fail("no")), /no/);
  }
  assert.equal(hasObservers, false);
  assert.equal(observed("push", { channel: "a" }, body), "undefined undefined");
  assert.deepEqual(log, ["ended c s", "no", "ended undefined"]);
});

Deno.test("a refusal goes to its fiber's service, and from outside a fiber to the first", async () => {
  await using first = testService();
  await using second = testService();
  await using unobserved = testService();
  const log = [];
  using _first = observe(first, { refusal: () => log.push("first") });
  using _second = observe(second, { refusal: () => log.push("second") });
  const limiter = new MemoryRateLimiter({ burst: 1, rate: 0.001 });
  limiter.decide("a");
  await second.execute(() => limiter.decide("a"));
  await unobserved.execute(() => limiter.decide("a"));
  limiter.checkpoint("a");
  assert.deepEqual(log, ["second", "first"]);
});

Deno.test("an observer that throws changes no outcome, and is reported once", async () => {
  await using service = testService();
  const fail = () => assert.fail("broken");
  const broken = () => ({ run: fail, answered: fail, ended: fail, carrier: "c", relay: "(" });
  using _ = observe(service, { request: broken, task: broken });
  const server = new HttpServer(service, { listen: false });
  const twice = (callback) => callback(21);
  server.onHttpRequest(
    "/",
    "GET",
    async () => Response.json(await service.async(twice, (n) => n * 2)),
  );
  assert.equal(await (await server.fetch(new Request("http://localhost/"))).json(), 42);
  assert.deepEqual(service.errors.splice(0).map(({ cause }) => cause.message), ["broken"]);
});
