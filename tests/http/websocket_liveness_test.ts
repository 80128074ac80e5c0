// Which WebSocket peers count as alive, and what a refused handshake tells.
import assert from "node:assert/strict";
import { connectWebSocket, ResponseError, sleepFor } from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { dial, handshake, onEachClient, onEachEngine, serve } from "../support/http.ts";
import { delay, until } from "../support/mod.ts";
import { peer } from "./client/peer.ts";

const BLOCK = new Uint8Array(64 * 1024);
const PINGS = { keepalivePings: true, idleTimeout: 600 };

Deno.test("bytes of a message that is still arriving are not silence", async () => {
  await using it = await serve({ engine: socketEngine });
  const lengths = [];
  const receive = async (socket) =>
    lengths.push(await socket.getBytes().then((it) => it.length, String));
  it.server.onWebSocket("/pings", receive, { ...PINGS, idleTimeout: 2000 }).onWebSocket(
    "/plain",
    receive,
    {
      idleTimeout: 2000,
    },
  );
  await Promise.all(["/pings", "/plain"].map(async (path) => {
    await using client = await dial(it.port, handshake(path));
    await client.until("\r\n\r\n");
    await client.send(new Uint8Array([0x82, 0x80 | 50, 0, 0, 0, 0]));
    for (let n = 0; n < 50; n++) await delay(50).then(() => client.send("x"));
    await until(() => lengths.length === 2);
  }));
  assert.deepEqual(lengths, [50, 50]);
});

onEachEngine("a dead peer is given up however we are sending to it", async (engine) => {
  await using it = await serve({ engine });
  const ways = {
    async flooding(socket) {
      while (true) await socket.sendBytes(BLOCK);
    },
    async "sent-and-waiting"(socket) {
      await socket.sendBytes(new Uint8Array(2 ** 24));
      await socket.receive();
    },
    // The ping goes out in time, and the close frame is what gets stuck.
    async "flooding-late"(socket) {
      await sleepFor(450);
      await ways.flooding(socket);
    },
  };
  const reasons = [];
  await using clients = new AsyncDisposableStack();
  for (const [name, send] of Object.entries(ways)) {
    it.server.onWebSocket(
      `/${name}`,
      (socket) => send(socket).catch(async () => reasons.push((await socket.closed).reason)),
      PINGS,
    );
    clients.use(await dial(it.port, handshake(`/${name}`)));
  }
  await until(() => reasons.length === 3);
  assert.deepEqual(reasons, ["idle timeout", "idle timeout", "idle timeout"]);
});

/** A server that sends as fast as it may, and gives a peer two seconds. */
async function flooding(engine) {
  const it = await serve({ engine });
  it.server.onWebSocket("/", async (socket) => {
    while (true) await socket.sendBytes(BLOCK);
  }, { keepalivePings: true, idleTimeout: 2000 });
  return it;
}

onEachEngine("a peer that keeps reading is alive, although we are always ahead", async (engine) => {
  await using it = await flooding(engine);
  await using client = await connectWebSocket(it.wsUrl("/"), { engine: socketEngine });
  for (const end = performance.now() + 3000; performance.now() < end; await delay(1)) {
    for (let n = 0; n < 4; n++) await client.receive();
  }
  assert.equal(it.service.size, 1);
});

Deno.test("on socketEngine, a peer that reads is alive before it has reached our ping", async () => {
  await using it = await flooding(socketEngine);
  await using client = await dial(it.port, handshake("/"));
  const buffer = new Uint8Array(2 ** 20);
  for (const end = performance.now() + 3000; performance.now() < end; await delay(10)) {
    await client.conn.read(buffer);
  }
  assert.equal(it.service.size, 1);
});

Deno.test("the default engine refuses a messageLimit that Deno cannot honour", async () => {
  await using it = await serve();
  const tooHigh = { messageLimit: 64 * 2 ** 20 + 1 };
  const message = /no messageLimit over 64 MiB.*socketEngine/;
  assert.throws(() => it.server.onWebSocket("/", () => {}, tooHigh), message);
  await assert.rejects(connectWebSocket(it.wsUrl("/"), tooHigh), message);
  it.server.onWebSocket("/", (socket) => socket.sendString("ok"), { messageLimit: Infinity });
  await using socket = await connectWebSocket(it.wsUrl("/"), { engine: socketEngine, ...tooHigh });
  assert.equal(await socket.getString(), "ok");
});

onEachClient("a refused handshake has a ResponseError as its cause", async (engine) => {
  await using server = peer((c) => (c.head("text/plain", 401, "x-why: no\r\n"), c.end("Who?")));
  const { message, cause } = await connectWebSocket(server.url, { engine }).catch((error) => error);
  assert.match(message, /^Cannot connect a WebSocket to ws:.*401/);
  assert.ok(cause instanceof ResponseError);
  // The runtime's own client tells only the status.
  const expected = engine ? [401, "no", "Who?"] : [401, null, ""];
  assert.deepEqual([cause.status, cause.headers.get("x-why"), cause.body], expected);
  await server.freed();
});
