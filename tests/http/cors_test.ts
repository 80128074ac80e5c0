import assert from "node:assert/strict";
import { cors, HttpError, HttpServer } from "@weft/weft";
import { testService } from "../support/mod.ts";

const APP = "https://app.example";
const PREFLIGHT = {
  "access-control-request-method": "PUT",
  "access-control-request-headers": "x-token",
};

/** The status and the CORS headers of the answer, with "access-control-" left out of the names. */
async function answer(options, path, method, headers, prefix = undefined) {
  await using service = testService({ onError() {} });
  const server = new HttpServer(service, { listen: false });
  (prefix ? server.group(prefix) : server)
    .use(cors(options))
    .use((request, _context, next) =>
      request.method === "OPTIONS" ? new Response("not a preflight") : next()
    )
    .onHttpRequest("/ok", "PUT", () => new Response(null, { headers: { vary: "Accept" } }))
    .onHttpRequest("/denied", "PUT", () => Promise.reject(new HttpError(401)))
    .onHttpRequest("/broken", "PUT", () => Promise.reject(new Error("boom")));
  const response = await server.fetch(new Request(`http://localhost${path}`, { method, headers }));
  const found = [...response.headers].filter(([name]) => /^(access-control|vary)/.test(name));
  return {
    status: response.status,
    ...Object.fromEntries(found.map(([name, it]) => [name.replace("access-control-", ""), it])),
  };
}

Deno.test("an allowed origin may read every answer, and any other none", async () => {
  for (const origin of [APP, ["app://local", APP], (it) => it === APP]) {
    const options = { origin, credentials: true, exposeHeaders: ["etag", "x-a"] };
    const allowed = {
      "allow-origin": APP,
      "allow-credentials": "true",
      "expose-headers": "etag, x-a",
    };
    for (
      const [path, status] of Object.entries({
        "/ok": 200,
        "/denied": 401,
        "/broken": 500,
        "/missing": 404,
      })
    ) {
      const vary = path === "/ok" ? "Accept, Origin" : "Origin";
      assert.deepEqual(await answer(options, path, "PUT", { origin: APP }), {
        status,
        vary,
        ...allowed,
      });
      for (const headers of [{}, { origin: `${APP}.other` }, { origin: "null" }]) {
        assert.deepEqual(await answer(options, path, "PUT", headers), { status, vary });
      }
    }
  }
});

Deno.test("with any origin allowed, the answer does not vary", async () => {
  for (const headers of [{}, { origin: APP }]) {
    assert.deepEqual(await answer({ origin: "*" }, "/denied", "PUT", headers), {
      "status": 401,
      "allow-origin": "*",
    });
  }
});

Deno.test("a preflight is answered without the later middleware, in a group too", async () => {
  const ask = (options, origin, prefix = "") =>
    answer(options, `${prefix}/ok`, "OPTIONS", { origin, ...PREFLIGHT }, prefix);
  for (const prefix of ["", "/api"]) {
    assert.deepEqual(await ask({ origin: APP }, APP, prefix), {
      "status": 204,
      "allow-origin": APP,
      "allow-methods": "GET, HEAD, POST, PUT, PATCH, DELETE",
      "allow-headers": "x-token",
      "vary": "Origin, Access-Control-Request-Headers",
    });
  }
  assert.deepEqual(await ask({ origin: APP, methods: ["get"], headers: ["x-a"], maxAge: 0 }, APP), {
    "status": 204,
    "allow-origin": APP,
    "allow-methods": "GET",
    "allow-headers": "x-a",
    "max-age": "0",
    "vary": "Origin",
  });
  assert.deepEqual(await ask({ origin: APP }, "https://other.example"), {
    status: 204,
    vary: "Origin",
  });
  assert.equal((await answer({ origin: APP }, "/ok", "OPTIONS", { origin: APP })).status, 200);
});

Deno.test("options that could not work, or would allow too much, are refused", async () => {
  const table = [
    [undefined, /options must be an object/],
    ...[undefined, `${APP}/`, "app.example", "https://*.example", `${APP}:443`, /app/].map((
      origin,
    ) => [{ origin }, /origin must be as a browser sends it/]),
    [{ origin: "*", credentials: true }, /do not honour "\*".*origin/],
    [{ origin: [APP, "*"], credentials: true }, /do not honour "\*".*origin/],
    [{ origin: APP, credentials: true, headers: ["*"] }, /do not honour "\*".*headers/],
    [{ origin: APP, methods: ["GET, PUT"] }, /methods must be an array with one name in each/],
    [{ origin: APP, maxAge: -1 }, /maxAge must be/],
  ];
  for (const [options, message] of table) assert.throws(() => cors(options), message);
  const asynchronous = { origin: () => Promise.resolve(false) };
  assert.deepEqual(await answer(asynchronous, "/ok", "PUT", { origin: APP }), {
    status: 500,
    vary: "Origin",
  });
});

Deno.test("a group's preflight does not go to a mount that takes every method", async () => {
  await using service = testService();
  const server = new HttpServer(service, { listen: false });
  server.group("/api").use(cors({ origin: APP })).onHttpRequest("/ok", "PUT", assert.fail);
  server.mount("/", () => new Response("the page"));
  const ask = (path) =>
    server.fetch(
      new Request(`http://localhost${path}`, {
        method: "OPTIONS",
        headers: { origin: APP, ...PREFLIGHT },
      }),
    );
  assert.equal((await ask("/api/ok")).headers.get("access-control-allow-origin"), APP);
  assert.equal(await (await ask("/other")).text(), "the page");
});
