import assert from "node:assert/strict";
import { connectWebSocket, scope } from "@weft/weft";
import { dial, ENGINES, handshake, head, startProgram } from "../support/http.ts";
import { delay, range, until } from "../support/mod.ts";

const CLIENTS = 10_000;
const MB = 1_000_000;
const megabytes = (bytes) => `${(bytes / MB).toFixed(1)} MB`;

/** Registers `fn(server)` for each engine, with `http_server.ts` running. */
function onEachServer(name, fn) {
  for (const label of Object.keys(ENGINES)) {
    Deno.test(`${name} (${label})`, async () => {
      const args = ["run", "-A", "tests/scale/http_server.ts", label];
      await using program = await startProgram(Deno.execPath(), args);
      const stats = async () => (await fetch(`http://127.0.0.1:${program.port}/stats`)).json();
      await fn({ ...program, stats, before: await stats() });
    });
  }
}

/** Opens the clients, a hundred at a time, then stops the server under them. */
async function holdAndStop({ stats, before, interrupt }, open) {
  const clients = [];
  await scope((group) => {
    for (const _ of range(CLIENTS)) group.execute(async () => clients.push(await open()));
  }, { limit: 100 });
  const held = await stats();
  assert.equal(held.fibers, CLIENTS);
  // A stop that ran into its timeout, or any failure, would show here.
  const { code, lines } = await interrupt();
  assert.deepEqual([code, lines.length], [0, 1], lines.join("\n"));
  const [elapsed, cpu] = JSON.parse(lines[0]);
  assert.ok(elapsed < 29_000);
  const each = (key) => `${((held[key] - before[key]) / CLIENTS / 1000).toFixed(1)} KB`;
  console.log(`each: ${each("heap")} of heap, ${each("rss")} resident`);
  console.log(`stopped in ${elapsed} ms, with ${cpu} ms of the server's CPU time`);
  return clients;
}

onEachServer("10,000 WebSockets are held, then closed with 1001", async (server) => {
  const sockets = await holdAndStop(server, async () => {
    const socket = await connectWebSocket(`ws://127.0.0.1:${server.port}/echo`);
    await socket.sendString("hello");
    assert.equal(await socket.getString(), "hello");
    return socket;
  });
  for (const socket of sockets) assert.equal((await socket.closed).code, 1001);
});

onEachServer("10,000 SSE streams are held, then ended cleanly", async (server) => {
  const readers = await holdAndStop(server, async () => {
    const reader = (await fetch(`http://127.0.0.1:${server.port}/events`)).body.getReader();
    assert.equal((await reader.read()).done, false);
    return reader;
  });
  // A stream that was cut off would throw.
  for (const reader of readers) while (!(await reader.read()).done);
});

onEachServer("clients that never read cost a fixed amount", async ({ port, stats, before }) => {
  await using _stream = await dial(port, head("GET /flood"));
  await using _socket = await dial(port, handshake("/flood"));
  await until(async () => (await stats()).fibers === 2);
  await delay(1000);
  const early = await stats();
  await delay(3000);
  const late = await stats();
  const [first, second] = [early.peak - before.peak, late.peak - early.peak];
  console.log(`peak grew by ${megabytes(first)} in the first second, then ${megabytes(second)}`);
  assert.ok(first < 64 * MB && second < 8 * MB);
});

onEachServer("a 1 GB upload against the 1 MiB limit", async ({ port, stats, before }) => {
  const block = new Uint8Array(MB).fill(97);
  const framed = new TextEncoder().encode(`${MB.toString(16)}\r\n${"a".repeat(MB)}\r\n`);
  const forms = [[`Content-Length: ${1000 * MB}`, block], ["Transfer-Encoding: chunked", framed]];
  for (const [field, piece] of forms) {
    await using client = await dial(port, head("POST /upload", field));
    const answered = client.until("HTTP/1.1 413");
    let sent = 0;
    // It goes on sending after the answer, for as long as the server lets it.
    while (sent < 1000 && await client.send(piece).then(() => true, () => false)) sent++;
    await answered;
    const growth = (await stats()).peak - before.peak;
    console.log(`${field}: ${sent} MB sent, peak grew by ${megabytes(growth)}`);
    assert.ok(growth < 128 * MB);
  }
});
