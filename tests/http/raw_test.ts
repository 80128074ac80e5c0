import assert from "node:assert/strict";
import { sleepFor } from "@weft/weft";
import { socketEngine as engine } from "@weft/weft/http/socket";
import { certificates, dial, head, serve } from "../support/http.ts";
import { until } from "../support/mod.ts";
import { needs } from "../support/system.ts";

async function shout(connection, [name], { request }) {
  await connection.write(`HELLO ${name} ${request.headers.get("host")}\n`);
  for await (const bytes of connection.readable) {
    await connection.write(new TextDecoder().decode(bytes).toUpperCase());
  }
  await connection.write("BYE");
}

Deno.test("a raw handler reads and writes every byte as it is on the wire", async () => {
  await using it = await serve({ engine });
  it.server.onRawRequest("/<string>", "*", shout);
  it.server.onHttpRequest("/plain/page", "GET", () => new Response("page"));
  for (const field of ["A: b", "Content-Length: 2", "Transfer-Encoding: chunked"]) {
    await using client = await dial(it.port, head("GET /plain/page"));
    await client.until("page");
    client.received = "";
    await client.send(`${head("POST /ann", field)}not http`);
    await client.until("NOT HTTP");
    await client.send(", more ");
    await client.conn.closeWrite();
    assert.equal(await client.until(), "HELLO ann localhost\nNOT HTTP, MORE BYE");
  }
});

Deno.test("a raw route works over TLS", await needs("openssl"), async () => {
  const { ca, cert, key } = await certificates();
  await using it = await serve({ engine, cert, key });
  it.server.onRawRequest("/<string>", "GET", shout);
  await using client = await dial(it.port, `${head("GET /bo")}a`, [ca]);
  await client.until("HELLO bo localhost\nA");
  await client.send("b");
  await client.until("AB");
});

Deno.test("middleware can refuse a raw request", async () => {
  await using it = await serve({ engine });
  it.server
    .use((_request, { url }, next) => url.search ? next() : new Response("no", { status: 401 }))
    .onRawRequest("/", "GET", (connection) => connection.write("yes"));
  await using refused = await dial(it.port, head("GET /"));
  assert.match(await refused.until(), /^HTTP\/1.1 401[^]*\r\n\r\nno$/);
  await using allowed = await dial(it.port, head("GET /?key"));
  assert.equal(await allowed.until(), "yes");
  assert.equal((await it.server.fetch(new Request(it.url("/?key")))).status, 501);
});

Deno.test("a raw handler ends when the client leaves or the server stops", async () => {
  await using it = await serve({ engine });
  const block = new Uint8Array(65536);
  const handlers = {
    sleeps: () => sleepFor(Infinity),
    reads: (connection) => Array.fromAsync(connection.readable),
    async writes(connection) {
      while (true) await connection.write(block);
    },
  };
  for (const [name, handler] of Object.entries(handlers)) {
    it.server.onRawRequest(`/${name}`, "GET", handler);
    {
      await using _client = await dial(it.port, head(`GET /${name}`));
      await until(() => it.service.size === 1);
    }
    await until(() => it.service.isEmpty, name);
  }
  await using sleeps = await dial(it.port, head("GET /sleeps"));
  await using reads = await dial(it.port, head("GET /reads"));
  await until(() => it.service.size === 2);
  await it.server.close({ timeout: 600_000 });
  assert.deepEqual([await sleeps.until(), await reads.until(), it.service.size], ["", "", 0]);
});

Deno.test("a raw handler that fails is reported, and its connection closed", async () => {
  await using it = await serve({ engine });
  const failure = new Error("lost the thread");
  it.server.onRawRequest(
    "/",
    "GET",
    (out) => out.write("so far").then(() => Promise.reject(failure)),
  );
  await using client = await dial(it.port, head("GET /"));
  assert.equal(await client.until(), "so far");
  assert.deepEqual(it.service.errors.splice(0), [failure]);
});
