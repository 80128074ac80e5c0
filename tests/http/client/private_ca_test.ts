import assert from "node:assert/strict";
import {
  connectSse,
  httpRequest,
  httpRequestMultipart,
  multipartResponse,
  sleepFor,
  sseResponse,
  TimeoutError,
} from "@weft/weft";
import { certificates, onEachEngine, serve } from "../../support/http.ts";
import { until } from "../../support/mod.ts";
import { needs } from "../../support/system.ts";

// A Deno.HttpClient that was left open would fail the leak sanitizer.
onEachEngine("each client trusts a private authority only when told to", async (engine) => {
  const { ca, cert, key } = await certificates();
  await using it = await serve({ engine, cert, key });
  it.server
    .onHttpRequest("/plain", "GET", () => new Response("plain"))
    .onHttpRequest("/events", "GET", (request) => {
      const id = `${request.headers.get("last-event-id") ?? ""}x`;
      return sseResponse((out) => out.send({ id, data: id, retry: 1 }));
    })
    .onHttpRequest(
      "/parts",
      "GET",
      () => multipartResponse((out) => out.send("part").then(() => sleepFor(Infinity))),
    )
    .onHttpRequest("/quiet", "GET", () => sseResponse(() => sleepFor(Infinity)));
  const caCerts = [ca];

  assert.equal(await (await httpRequest(it.url("/plain"), { caCerts })).text(), "plain");
  {
    await using events = await connectSse(it.url("/events"), { caCerts });
    for (const data of ["x", "xx", "xxx"]) assert.equal((await events.next()).value.data, data);
    await using parts = await httpRequestMultipart(it.url("/parts"), { caCerts });
    assert.equal((await parts.next()).value.text(), "part");
  }
  await assert.rejects(httpRequest(it.url("/quiet"), { caCerts, timeout: 50 }), TimeoutError);
  await assert.rejects(httpRequest(it.url("/parts"), { caCerts }), /httpRequestMultipart/);
  await until(() => it.service.isEmpty);

  for (const call of [httpRequest, httpRequestMultipart, connectSse]) {
    await assert.rejects(call(it.url("/plain")), TypeError);
    await assert.rejects(call(it.url("/plain"), { caCerts: [key] }), /must be the text of a PEM/);
  }
}, await needs("openssl"));

Deno.test(
  { name: "a Deno.HttpClient takes the place of caCerts", ...await needs("openssl") },
  async () => {
    const { ca, cert, key } = await certificates();
    await using it = await serve({ cert, key });
    it.server.onHttpRequest("/plain", "GET", () => new Response("plain"));
    const caCerts = [ca];
    using client = Deno.createHttpClient({ caCerts });
    for (const _ of [1, 2]) assert.ok((await httpRequest(it.url("/plain"), { client })).ok);
    await assert.rejects(
      httpRequest(it.url("/plain"), { client, caCerts }),
      /both caCerts and client/,
    );
  },
);
