// The kinds of client in the HTTP soak. Each makes one visit, and may say how it went.
// A failed assertion means that the server gave a wrong answer, which nothing excuses. Any other
// error means that the connection was lost, which a flood or a restart excuses.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { connectWebSocket } from "@weft/weft";
import { handshake, head } from "../support/http.ts";
import { delay, range } from "../support/mod.ts";
import { BLOCK, MAX_REQUESTS, MEGABYTE, PROXIED_TEXT, STALL_TIMEOUT } from "./http_settings.ts";

/** The server answered 503, as it may whenever it is full or closing. */
export class Refused extends Error {}

const STREAMED = ["sized", "chunked", "finishing"];
const PAST_STALL = 1.5 * STALL_TIMEOUT;
const UPLOAD = new Uint8Array(MEGABYTE / 4);

async function ask({ port, client }, path, statuses = [200], init = {}) {
  const response = await fetch(`http://127.0.0.1:${port}${path}`, { client, ...init });
  if (statuses.includes(response.status)) return response;
  await response.body?.cancel();
  if (response.status === 503) throw new Refused();
  assert.fail(`${path} was answered with ${response.status}`);
}

/** A bare connection, which holds on to no more than it is asked to read. */
async function connect({ port }, text) {
  const conn = await Deno.connect({ hostname: "127.0.0.1", port });
  const buffer = new Uint8Array(4_096);
  const send = (text) => conn.write(new TextEncoder().encode(text));
  await send(text).catch((error) => (conn.close(), Promise.reject(error)));
  return {
    send,
    /** Reads until `wanted` has come, after a status line with `status`. */
    async expect(status, wanted = "\r\n\r\n") {
      for (let received = ""; !received.includes(wanted);) {
        const n = await conn.read(buffer);
        if (n === null) throw new Error(`The connection ended after "${received}"`);
        received += Buffer.from(buffer.buffer, 0, n).toString("latin1");
        const actual = /^HTTP\/1.1 (\d{3})/.exec(received)?.[1];
        if (actual === "503") throw new Refused();
        if (actual !== undefined) assert.equal(+actual, status);
      }
    },
    async untilClosed() {
      while (await conn.read(buffer).catch(() => null) !== null);
    },
    [Symbol.dispose]: () => conn.close(),
  };
}

/** Throws the client's own error if the body breaks off. One that ends cleanly must be whole. */
async function readDownload(response, megabytes) {
  let length = 0;
  for await (const chunk of response.body) {
    assert.equal(chunk[0], BLOCK[length % BLOCK.length], `byte ${length} of a download is wrong`);
    length += chunk.length;
  }
  assert.equal(length, megabytes * MEGABYTE, "a download that was cut looked complete");
}

/** Whether the download was whole. */
const tryDownload = (response, megabytes) =>
  readDownload(response, megabytes).then(() => true, (error) => {
    if (error instanceof assert.AssertionError) throw error;
    return false;
  });

/**
 * For each kind: its share of the visits, and the visit. That gets the server's `port`, whether it
 * `dropsStalled` connections, an HTTP `client`, and the seeded `below(n)` and `pick(list)`.
 */
export const CLIENTS = {
  "plain": [12, async (it) => {
    const n = it.below(1e6);
    assert.equal(await (await ask(it, `/hello/${n}`)).text(), `hello ${n}.`);
  }],
  "five on one connection": [4, async (it) => {
    using conn = await connect(it, "");
    for (const n of range(5)) {
      await conn.send(head(`GET /hello/${n}`));
      await conn.expect(200, `hello ${n}.`);
    }
  }],
  "burst over maxRequests": [1, async (it) => {
    const one = async () => (await ask(it, "/slow/50", [200, 503])).text();
    const results = await Promise.allSettled(range(MAX_REQUESTS + 4).map(one));
    for (const { reason } of results) if (reason) throw reason;
  }],
  "left before the answer": [2, async (it) => {
    using _conn = await connect(it, head("GET /slow/200"));
    await delay(it.below(40));
  }],
  "head cut": [1, async (it) => {
    using _conn = await connect(it, "GET /hello/1 HTTP/1.1\r\nHost: loc");
    await delay(it.below(100));
  }],
  "handler throws": [3, async (it) => {
    await (await ask(it, `/throw/${it.pick(["now", "later"])}`, [500])).text();
  }],
  "upload whole": [3, async (it) => {
    const bytes = UPLOAD.subarray(it.below(UPLOAD.length));
    const body = it.pick([bytes, ReadableStream.from([bytes])]);
    const response = await ask(it, "/upload", [200], { method: "POST", body });
    assert.equal(await response.json(), bytes.length);
  }],
  "upload stalled": [1, async (it) => {
    using conn = await connect(it, `${head("POST /upload", "Content-Length: 9000")}a start`);
    await conn.expect(408);
    // Deno.serve cannot drop a connection that it is reading from, so there the client leaves.
    await (it.dropsStalled ? conn.untilClosed() : delay(it.below(500)));
  }],
  "upload cut": [2, async (it) => {
    const field = it.pick(["Content-Length: 9000", "Transfer-Encoding: chunked"]);
    using _conn = await connect(it, `${head("POST /upload", field)}ff\r\na start`);
    await delay(it.below(40));
  }],
  "download read": [2, async (it) => {
    const path = `/download/${it.pick(["bytes", ...STREAMED])}/1/${it.pick([0, 30])}`;
    await readDownload(await ask(it, path), 1);
  }],
  "download stalled": [1, async (it) => {
    // The kernel's buffers can take all of one megabyte, and then the server sees no stall.
    const megabytes = it.pick([1, 16]);
    const response = await ask(it, `/download/${it.pick(STREAMED)}/${megabytes}/0`);
    await delay(PAST_STALL);
    if (!await tryDownload(response, megabytes)) return "broken off";
    return megabytes === 1 ? "ok" : "stall missed";
  }],
  "download abandoned": [2, async (it) => {
    const path = `/download/${it.pick(["bytes", ...STREAMED])}/1/${it.pick([0, 30])}`;
    using conn = await connect(it, head(`GET ${path}`));
    if (it.below(3) > 0) await conn.expect(200);
  }],
  "download fails": [1, async (it) => {
    const response = await ask(it, "/download/failing/1/1");
    assert.equal(await tryDownload(response, 1), false);
  }],
  "proxied": [3, async (it) => {
    // At the limit on open files the handler's own fetch fails, which the server's tally shows.
    const response = await ask(it, `/proxy/${it.pick(["plain", "gzip"])}`, [200, 429, 500]);
    const text = await response.text();
    assert.equal(response.headers.get("ratelimit-limit"), "3");
    if (response.status === 500) throw new Error("The proxy could not reach its upstream");
    if (response.status === 429) return "ok, 429";
    assert.ok(text === PROXIED_TEXT, "a proxied body is wrong");
  }],
  "SSE": [2, async (it) => {
    const wanted = range(1 + it.below(8)).map((n) => `data: ${n}\n\n`).join("");
    let text = "";
    for await (const chunk of (await ask(it, "/events")).body) {
      text += new TextDecoder().decode(chunk);
      assert.equal(text.slice(0, wanted.length), wanted.slice(0, text.length));
      if (text.length >= wanted.length) return;
    }
    throw new Error("The events ended");
  }],
  "WebSocket": [2, async (it) => {
    await using socket = await connectWebSocket(`ws://127.0.0.1:${it.port}/echo`).catch((error) => {
      throw error.cause?.status === 503 ? new Refused() : error;
    });
    for (const n of range(1 + it.below(5))) {
      await socket.sendString(`message ${n}`);
      assert.equal(await socket.getString(), `message ${n}`);
      await delay(it.below(60));
    }
  }],
  "WebSocket vanished": [1, async (it) => {
    using conn = await connect(it, handshake("/echo"));
    await conn.expect(101);
    // Some stay silent past the idle timeout, and never answer the server's close.
    await delay(it.pick([0, 10, 100, 2.2 * STALL_TIMEOUT]));
  }],
};
