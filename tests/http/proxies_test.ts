// A server behind a proxy, and a server that is one.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { BlockList, isIP } from "node:net";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { httpRequest, MemoryRateLimiter, rateLimit, sleepFor } from "@weft/weft";
import * as fc from "npm:fast-check@5.0.1";
import { formatIp, networkOf, parseIp } from "../../http/_ip_address.ts";
import { dial, head, onEachEngine, serve } from "../support/http.ts";
import { IS_DENO } from "../support/mod.ts";
import { peer } from "./client/peer.ts";

const oneRequest = () => new MemoryRateLimiter({ burst: 1, rate: 0.001 });

onEachEngine(
  "X-Forwarded-For is read from the right, through trusted proxies only",
  async (engine) => {
    async function clientOf(trustedProxies, ...values) {
      await using it = await serve({ engine, trustedProxies });
      it.server.onHttpRequest("/", "GET", (_request, _args, it) => new Response(it.clientAddress));
      const headers = values.map((value) => ["x-forwarded-for", value]);
      return await (await it.fetch("/", { headers })).text();
    }
    assert.equal(await clientOf(undefined, "192.0.2.1"), "127.0.0.1");
    assert.equal(await clientOf(["10.0.0.0/8"], "192.0.2.1, 10.0.0.1"), "127.0.0.1");
    const table = [
      [[], "127.0.0.1"],
      [["192.0.2.1"], "192.0.2.1"],
      [["made up, 10.9.9.9, 192.0.2.1,10.1.2.3"], "192.0.2.1"],
      [["192.0.2.9", "192.0.2.1, , fd00::5"], "192.0.2.1"],
      [["10.0.0.2, 10.0.0.1"], "10.0.0.2"],
      [["192.0.2.1, unknown, 10.0.0.1"], "10.0.0.1"],
      [["192.0.2.1:4711"], "192.0.2.1"],
      [["[2001:DB8:0::1]:4711, ::ffff:10.0.0.1"], "2001:db8::1"],
      [["::ffff:c000:201"], "192.0.2.1"],
    ];
    for (const [values, expected] of table) {
      assert.equal(await clientOf(["127.0.0.1", "10.0.0.0/8", "fd00::/8"], ...values), expected);
    }
  },
);

Deno.test("addresses and ranges agree with node:net", () => {
  const text = fc.oneof(
    fc.ipV4(),
    fc.ipV6(),
    fc.ipV4Extended(),
    fc.stringMatching(/^[0-2f:.]{0,12}$/),
  );
  fc.assert(
    fc.property(text, (it) => {
      const address = parseIp(it);
      assert.equal(address !== undefined, isIP(it) !== 0);
      if (address !== undefined) assert.equal(parseIp(formatIp(address)), address);
    }),
    { seed: 14, numRuns: 2000 },
  );
  const near = fc.nat(0xffff).map((group) => `2001:db8::${group.toString(16)}:1`);
  fc.assert(
    fc.property(near, near, fc.integer({ min: 94, max: 104 }), (network, other, length) => {
      const list = new BlockList();
      list.addSubnet(network, length, "ipv6");
      const isSame = networkOf(parseIp(network), length) === networkOf(parseIp(other), length);
      assert.equal(isSame, list.check(other, "ipv6"));
    }),
    { seed: 14, numRuns: 500 },
  );
});

Deno.test("by default an IPv6 /64 has one budget, and each IPv4 address its own", async () => {
  const table = [
    ["::ffff:192.0.2.1", 200],
    ["::ffff:192.0.2.2", 200],
    ["192.0.2.1", 429],
    ["2001:db8:0:1::1", 200],
    ["2001:db8::1:ffff:0:0:2", 429],
    ["2001:db8:0:2::1", 200],
  ];
  const bare = rateLimit(oneRequest());
  await using it = await serve({ trustedProxies: ["127.0.0.1"] });
  it.server.use(rateLimit(oneRequest())).onHttpRequest("/", "GET", () => new Response());
  for (const [hostname, status] of table) {
    const request = new Request(it.url("/"), { headers: { "x-forwarded-for": hostname } });
    const context = { url: new URL(request.url), remoteAddr: { hostname } };
    assert.equal((await bare(request, context, () => new Response())).status, status, hostname);
    assert.equal((await it.server.fetch(request)).status, status, hostname);
  }
});

Deno.test("the key may be looked up", async () => {
  await using it = await serve();
  const key = (request) => sleepFor(1).then(() => request.headers.get("x-user"));
  it.server.use(rateLimit(oneRequest(), { key })).onHttpRequest("/", "GET", () => new Response());
  const statuses = [];
  for (const headers of [{ "x-user": "a" }, { "x-user": "b" }, { "x-user": "a" }, {}]) {
    statuses.push((await it.server.fetch(new Request(it.url("/"), { headers }))).status);
  }
  assert.deepEqual(statuses, [200, 200, 429, 500]);
  assert.match(it.service.errors.pop().message, /the key must be a string, received null/);
});

onEachEngine("the headers of the upstream's connection are not passed on", async (engine) => {
  const more = "connection: close, x-hop\r\nx-hop: 1\r\nkeep-alive: timeout=999\r\nx-kept: 1\r\n";
  await using origin = peer((c) => (c.head("text/plain", 200, more), c.end("body")));
  await using it = await serve({ engine });
  it.server.onHttpRequest("/", "GET", () => fetch(origin.url));
  await using client = await dial(it.port, head("GET /"));
  const received = await client.until("body");
  assert.match(received, /x-kept: 1/);
  assert.doesNotMatch(received, /x-hop|999|close/);
});

const MIDDLEWARE = {
  none: undefined,
  rateLimit: rateLimit(new MemoryRateLimiter({ burst: 1000, rate: 1000 })),
  responseHeaders: (_request, context, next) => (context.responseHeaders.set("x-a", "b"), next()),
  editing: (_request, _context, next) => next().then((it) => (it.headers.set("x-a", "b"), it)),
  copying: (_request, _context, next) => next().then((it) => new Response(it.body, it)),
  cloning: async (_request, _context, next) => {
    const response = await next();
    const clone = response.clone();
    await response.bytes();
    return clone;
  },
};

onEachEngine("a fetched response arrives intact through any middleware", async (engine) => {
  const text = "some text ".repeat(110_000);
  const stored = {
    identity: Buffer.from(text),
    gzip: gzipSync(text),
    br: brotliCompressSync(text),
  };
  await using origin = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    const encoding = new URL(url).pathname.slice(1);
    return new Response(stored[encoding], { headers: { "content-encoding": encoding } });
  });
  for (const [name, middleware] of Object.entries(MIDDLEWARE)) {
    await using it = await serve({ engine, stallTimeout: name === "none" ? 60_000 : undefined });
    if (middleware) it.server.use(middleware);
    it.server.onHttpRequest(
      "/<string>/<string>",
      "GET",
      ({ headers }, [client, encoding]) =>
        ({ fetch, httpRequest })[client](`http://127.0.0.1:${origin.addr.port}/${encoding}`, {
          headers,
        }),
    );
    for (const client of ["fetch", "httpRequest"]) {
      for (const encoding of Object.keys(stored)) {
        const path = `/${client}/${encoding}`;
        assert.ok(await (await it.fetch(path)).text() === text, `${name} ${path}`);
        // With either of these headers, Deno's fetch does not decode the body. The others' does.
        for (const header of [["range", "bytes=0-"], ["accept-encoding", "identity"]]) {
          const response = await it.fetch(path, { headers: [header] });
          const sent = IS_DENO ? encoding : "identity";
          assert.ok(stored[sent].equals(await response.bytes()), `${name} ${path} ${header}`);
          const stated = IS_DENO || encoding === "identity" ? encoding : null;
          assert.equal(response.headers.get("content-encoding"), stated);
        }
      }
    }
  }
});
