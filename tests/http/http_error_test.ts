// `HttpError` and `readJson`.
import assert from "node:assert/strict";
import { HttpError, readJson, scope, TimeoutError, withTimeout } from "@weft/weft";
import * as v from "npm:valibot@1";
import { z } from "npm:zod@4";
import { dial, head, onEachEngine, serve } from "../support/http.ts";

const summary = async (response) => [response.status, await response.text()];
const fail = (...args) => () => Promise.reject(new HttpError(...args));

async function refuseOnWorker(weft) {
  const { HttpError } = await import(weft);
  throw new HttpError(410, "Gone far", { headers: { "x-a": "b" } });
}

onEachEngine("an HttpError becomes its response, and is reported from 500 up", async (engine) => {
  const onError = (error) =>
    Promise.reject(error instanceof TimeoutError ? new HttpError(504) : error);
  await using it = await serve({ engine, onError }, { workers: 1 });
  const seen = [];
  const table = {
    "/plain": [
      fail(403, "<b>No</b>", { cause: "secret", headers: { "x-a": "b" } }),
      403,
      "<b>No</b>",
    ],
    "/named": [fail(409), 409, "Conflict"],
    "/unchanged": [fail(304), 304, ""],
    "/failure": [fail(502), 502, "Bad Gateway"],
    "/mapped": [() => Promise.reject(new TimeoutError("late")), 504, "Gateway Timeout"],
    "/scope": [
      () => scope((group) => [400, 404].forEach((it) => group.execute(fail(it)))),
      /^40[04]$/,
    ],
    "/task": [
      () => it.service.async(refuseOnWorker, import.meta.resolve("@weft/weft")),
      410,
      "Gone far",
    ],
  };
  it.server.use((_request, _context, next) =>
    next().catch((error) => (seen.push(error.name), Promise.reject(error)))
  );
  for (const [path, [handler, status, text]] of Object.entries(table)) {
    it.server.onHttpRequest(path, "GET", handler);
    const response = await it.fetch(path);
    const [got, body] = await summary(response);
    if (status instanceof RegExp) assert.match(`${got}`, status);
    else assert.deepEqual([got, body], [status, text], path);
    if (path !== "/plain" && path !== "/task") continue;
    assert.deepEqual([response.headers.get("x-a"), response.headers.get("content-type")], [
      "b",
      "text/plain;charset=UTF-8",
    ]);
  }
  assert.equal(seen[0], "HttpError");
  assert.deepEqual(it.service.errors.splice(0).map(({ status }) => status), [502, 504]);
});

Deno.test("a status that is no error's is refused", () => {
  for (const status of [200, 600, 404.5, "404"]) {
    assert.throws(() => new HttpError(status), /status must be from 300 to 599/);
  }
});

const post = (body) => new Request("http://localhost/", { method: "POST", body });

Deno.test("readJson gives the value, or 400", async () => {
  assert.deepEqual(await readJson(post('\ufeff{"a":[null]}')), { a: [null] });
  assert.equal(await readJson(post("null")), null);
  await assert.rejects(readJson(post(undefined)), {
    status: 400,
    message: "The body is not JSON: it is empty",
  });
  await assert.rejects(readJson(post("{a:1}")), { name: "HttpError", status: 400 });
  await assert.rejects(readJson({}), /request must be a Request/);
  await assert.rejects(readJson(post("1"), { parse() {} }), /schema must be a Standard Schema/);
});

Deno.test("readJson gives a schema's output, or 422 with a bounded list of issues", async () => {
  const schemas = [
    z.object({ tags: z.array(z.string().trim()) }),
    z.object({ tags: z.array(z.string().trim()) }).refine(() => Promise.resolve(true)),
    v.object({ tags: v.array(v.pipe(v.string(), v.trim())) }),
  ];
  for (const schema of schemas) {
    assert.deepEqual(await readJson(post('{"tags":[" a "]}'), schema), { tags: ["a"] });
    await assert.rejects(readJson(post("7"), schema), { status: 422, message: /^body: / });
    const error = await readJson(post(JSON.stringify({ tags: Array(1000).fill(0) })), schema).catch(
      (it) => it,
    );
    const lines = error.message.split("\n");
    assert.deepEqual([lines.length, lines.at(-1), error.cause.length], [21, "and 980 more", 1000]);
    assert.match(lines[1], /^tags\.1: .*string/);
  }
});

onEachEngine("readJson keeps to the body limit and to a time limit", async (engine) => {
  await using it = await serve({ engine });
  it.server.onHttpRequest(
    "/",
    "POST",
    (request, _args, { url }) =>
      withTimeout(url.search ? 20 : Infinity, () => readJson(request))
        .then(
          (it) => Response.json(it.length),
          (error) =>
            error instanceof TimeoutError ? new Response("too slow") : Promise.reject(error),
        ),
  );
  const ofSize = (size) => ({
    method: "POST",
    body: ReadableStream.from([new TextEncoder().encode(`"${"x".repeat(size - 2)}"`)]),
  });
  assert.deepEqual(await summary(await it.fetch("/", ofSize(2 ** 20))), [200, `${2 ** 20 - 2}`]);
  assert.equal((await summary(await it.fetch("/", ofSize(2 ** 20 + 1))))[0], 413);
  await using client = await dial(it.port, `${head("POST /?hurry", "Content-Length: 9")}[`);
  await client.until("too slow");
});
