// `websocket_stream_test.ts` runs this file again with --unstable-net, for the third client.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import {
  connectWebSocket,
  scope,
  SizeLimitError,
  sleepFor,
  TimeoutError,
  WebSocketClosedError,
} from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { dial, handshake, onEachClient, onEachEngine, serve, socketPair } from "../support/http.ts";
import { delay, range, until } from "../support/mod.ts";

const closedWith = (code, reason) => (error) =>
  error instanceof WebSocketClosedError && error.code === code &&
  (reason === undefined || error.reason === reason);
const canPause = (engine, end) => engine || (end === "client" && "WebSocketStream" in globalThis);

/** Registers `fn(near, far, { engine, end })` with each end of a connection as `near`. */
function fromEachEnd(name, options, fn) {
  for (const [end, other] of [["server", "client"], ["client", "server"]]) {
    (end === "client" ? onEachClient : onEachEngine)(`${end}: ${name}`, async (engine) => {
      await using pair = await socketPair(engine, { [end]: options });
      await fn(pair[end], pair[other], { engine, end });
    });
  }
}

fromEachEnd("text and bytes arrive whole and in order", {}, async (near, far) => {
  const reused = new Uint8Array(300_000);
  await far.sendString("");
  await far.sendString("\ufeffé🧵");
  for (const n of range(4)) await far.sendBytes(reused.fill(n).subarray(1));
  await far.sendBytes(new TextEncoder().encode("é"));
  for (const text of ["é", "four", "last"]) await far.sendString(text);
  const closing = far.close(4000, "done é");
  assert.equal(await near.receive(), "");
  assert.equal(await near.getString(), "\ufeffé🧵");
  for (const n of range(4)) assert.deepEqual(await near.receive(), new Uint8Array(299_999).fill(n));
  assert.equal(await near.getString(), "é");
  assert.deepEqual(await near.getBytes({ maxSize: 2 }), new Uint8Array([0xc3, 0xa9]));
  await assert.rejects(near.getBytes({ maxSize: 3 }), SizeLimitError);
  await closing;
  assert.deepEqual(await Array.fromAsync(near), ["last"]);
  for (const socket of [near, far]) {
    assert.deepEqual(await socket.closed, { code: 4000, reason: "done é" });
    await assert.rejects(socket.receive(), closedWith(4000, "done é"));
    await assert.rejects(socket.sendString("more"), closedWith(4000));
  }
});

fromEachEnd(
  "a message over the limit closes with 1009",
  { messageLimit: 4 },
  async (near, far, { engine, end }) => {
    for (const text of ["éé", "ééa"]) await far.sendString(text);
    assert.equal(await near.getString(), "éé");
    await assert.rejects(near.getString(), { code: 1009, message: /messageLimit/ });
    assert.equal((await near.closed).code, 1009);
    assert.equal((await far.closed).code, !engine && end === "client" ? 4009 : 1009);
  },
);

fromEachEnd(
  "a side that stops reading takes only so much",
  {},
  async (near, far, { engine, end }) => {
    const block = new Uint8Array(256 * 1024);
    let sent = 0;
    const flood = (async () => {
      for (; sent < 1000; sent++) {
        await far.sendBytes(block, {
          timeout: canPause(engine, end) ? 100 : 20_000,
        });
      }
    })();
    if (canPause(engine, end)) {
      await assert.rejects(flood, TimeoutError);
      assert.ok(sent < 200, `${sent} blocks were taken`);
      const last = far.sendString("end");
      for (const _ of range(sent)) assert.equal((await near.receive()).length, block.length);
      assert.equal(await near.receive(), "end");
      await last;
    } else {
      await assert.rejects(flood, WebSocketClosedError);
      assert.equal((await Array.fromAsync(near)).length, 64);
      assert.equal((await near.closed).code, 1008);
    }
  },
);

fromEachEnd("a read that hears nothing times out and closes", {}, async (near, far) => {
  near.setIdleTimeout(300);
  await delay(350);
  await assert.rejects(near.receive({ timeout: 1 }), /receive timed out/);
  await far.sendString("still open, as no read had waited that long");
  near.setIdleTimeout(Infinity);
  await near.receive();
  near.setIdleTimeout(20);
  const began = performance.now();
  await assert.rejects(Array.fromAsync(near), TimeoutError);
  assert.ok(performance.now() - began >= 20);
  assert.equal((await near.closed).code, 1001);
  assert.equal((await far.closed).reason, "idle timeout");
});

fromEachEnd(
  "bad arguments are refused, and the socket goes on",
  {},
  async (near, far, { engine }) => {
    await assert.rejects(near.sendString(1), /text must be a string/);
    await assert.rejects(near.sendBytes("a"), /bytes must be a Uint8Array/);
    await assert.rejects(near.getBytes({ maxSize: NaN }), /maxSize must be/);
    for (const code of [999, 1005, 2000, 5000, NaN]) {
      await assert.rejects(
        near.close(code),
        /code must/,
      );
    }
    await assert.rejects(near.close(1000, "é".repeat(62)), /at most 123 bytes/);
    for (const ms of [NaN, 0]) assert.throws(() => near.setIdleTimeout(ms), RangeError);
    near.setKeepalivePings(false);
    if (!engine) assert.throws(() => near.setKeepalivePings(true), /socketEngine/);
    await near.sendString("fine");
    assert.equal(await far.receive(), "fine");
  },
);

onEachEngine("the way a handler ends sets the close code", async (engine) => {
  await using it = await serve({ engine });
  const failure = new Error("broke");
  const table = {
    returns: [(socket) => void socket.sendString("hi"), 1000],
    closes: [(socket) => (socket.sendString("hi"), socket.close(4001)), 4001],
    fails: [(socket) => socket.sendString("hi").then(() => Promise.reject(failure)), 1011],
  };
  for (const [name, [handler, code]] of Object.entries(table)) {
    it.server.onWebSocket(`/${name}`, handler);
    const socket = await connectWebSocket(it.wsUrl(`/${name}`), { engine });
    assert.deepEqual([await Array.fromAsync(socket), (await socket.closed).code], [["hi"], code]);
  }
  assert.deepEqual(it.service.errors.splice(0), [failure]);
});

onEachEngine("a handler that ends because the client left has not failed", async (engine) => {
  await using it = await serve({ engine });
  const closes = [];
  it.server.onWebSocket("/", (socket) => {
    socket.closed.then(({ code }) => closes.push(code));
    return scope((group) => range(2).forEach(() => group.execute(() => socket.receive())));
  });
  await (await connectWebSocket(it.wsUrl("/"), { engine })).close();
  await until(() => closes.length === 1);
  {
    await using client = await dial(it.port, handshake("/"));
    await client.until("101");
  }
  await until(() => closes.length === 2 && it.service.isEmpty);
  assert.deepEqual(closes, [1000, 1006]);
});

onEachEngine(
  "an upgrade passes through middleware, with its route and protocol",
  async (engine) => {
    await using it = await serve({ engine });
    let runs = 0;
    it.server
      .use(async (request, _context, next) => {
        const response = await next();
        if (request.headers.get("x-key") === "wrong") return new Response("no", { status: 401 });
        response.headers.set("x-seen", "yes");
        return response;
      })
      .onHttpRequest("/room/0", "GET", () => new Response("page"))
      .onWebSocket("/room/<int>", async (socket, [n], { request, url, remoteAddr }) => {
        runs++;
        await sleepFor(1);
        const key = request.headers.get("x-key");
        await socket.sendString([n, socket.protocol, key, url.search, remoteAddr.hostname].join());
      }, { protocols: ["v2", "v1"] });
    const options = { engine, protocols: ["v1", "v2"], headers: { "x-key": "k" } };
    await using socket = await connectWebSocket(it.url("/room/0?q"), options);
    assert.deepEqual([socket.protocol, await socket.receive()], ["v2", "0,v2,k,?q,127.0.0.1"]);
    await assert.rejects(
      connectWebSocket(it.wsUrl("/room/1"), { engine, headers: { "x-key": "wrong" } }),
      /401/,
    );
    assert.equal(runs, 1);
    await using client = await dial(it.port, handshake("/room/1", "Sec-WebSocket-Protocol: v0,v1"));
    assert.match(await client.until("1,v1,"), /^HTTP\/1.1 101[^]*x-seen: yes/);
    assert.equal(await (await it.fetch("/room/0")).text(), "page");
    const plain = await it.fetch("/room/1");
    assert.deepEqual([plain.status, await plain.text()], [426, "Upgrade Required"]);
    for (const [bad, status] of [[/Key: .*/, "400"], [/Version: 13/, "426"]]) {
      await using client = await dial(it.port, handshake("/room/1").replace(bad, "X: y"));
      await client.until(`HTTP/1.1 ${status}`);
    }
  },
);

onEachClient("a peer that ignores the close is dropped", async (engine) => {
  await using it = await serve({ engine });
  it.server.onWebSocket("/", (socket) => socket.receive(), { idleTimeout: 10 });
  await using deaf = await dial(it.port, handshake("/"));
  assert.match(await deaf.until(), /idle timeout$/);

  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const connecting = connectWebSocket(`ws://127.0.0.1:${listener.addr.port}`, {
    engine,
    idleTimeout: 10,
  });
  const peer = await listener.accept();
  let heard = "";
  // The loop ends only when the client has dropped the connection.
  const serving = (async () => {
    for await (const text of peer.readable.pipeThrough(new TextDecoderStream())) {
      if (heard.includes("\r\n\r\n") || !(heard += text).includes("\r\n\r\n")) continue;
      const key = `${/key: (\S+)/i.exec(heard)[1]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`;
      const accept = createHash("sha1").update(key).digest("base64");
      const fields = `Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${accept}`;
      await peer.write(new TextEncoder().encode(`HTTP/1.1 101 OK\r\n${fields}\r\n\r\n`));
    }
  })();
  await using socket = await connecting;
  await assert.rejects(socket.receive(), TimeoutError);
  await serving;
});

const IDLE = 400;

onEachEngine("pings keep a quiet peer that answers, and drop one that does not", async (engine) => {
  await using it = await serve({ engine });
  const outcomes = [];
  it.server.onWebSocket("/", async (socket) => {
    socket.setIdleTimeout(IDLE);
    socket.setKeepalivePings(true);
    outcomes.push(await socket.receive().catch((error) => error.name));
  });
  await using answers = await connectWebSocket(it.wsUrl("/"), { engine });
  await using deaf = await dial(it.port, handshake("/"));
  await Promise.all([deaf.until("\x89"), delay(IDLE * 2.5), until(() => outcomes.length > 0)]);
  await answers.sendString("alive");
  await until(() => outcomes.length === 2);
  assert.deepEqual(outcomes, ["TimeoutError", "alive"]);
});

Deno.test("socketEngine pings from a client, switched at any time", async () => {
  await using pair = await socketPair(socketEngine, { client: { idleTimeout: IDLE } });
  const reading = pair.client.receive();
  pair.client.setKeepalivePings(true);
  await delay(IDLE * 1.5);
  await pair.server.sendString("alive");
  assert.equal(await reading, "alive");
  pair.client.setKeepalivePings(false);
  await assert.rejects(pair.client.receive(), TimeoutError);
});

onEachClient("a connect that cannot succeed ends in time, and says why", async (engine) => {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const url = `ws://127.0.0.1:${listener.addr.port}/path?secret`;
  const controller = new AbortController();
  const aborted = connectWebSocket(url, { engine, signal: controller.signal });
  const peer = await listener.accept();
  controller.abort("enough");
  await assert.rejects(aborted, (reason) => reason === "enough");
  // This ends only when the client has dropped the connection.
  await Array.fromAsync(peer.readable);
  await assert.rejects(connectWebSocket(url, { engine, timeout: 20 }), TimeoutError);
  listener.close();
  await assert.rejects(
    connectWebSocket(url, { engine }),
    /\/path: .*(refused|connect error|failed to connect)/i,
  );
  await assert.rejects(connectWebSocket("/path", { engine }), /url must be an absolute/);
  await assert.rejects(connectWebSocket(url, { engine, protocols: "a" }), /protocols must be/);
  await assert.rejects(
    connectWebSocket(url, { engine, caCerts: ["a.pem"] }),
    /caCerts\[0\] must be/,
  );
  await assert.rejects(connectWebSocket(url, { keepalivePings: true }), /socketEngine/);
});
