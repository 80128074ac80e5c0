// Puts a server of each engine under mixed load, and checks that nothing adds up. The load comes in
// rounds. After each, all clients have left, and the server must hold nothing on their behalf.
// The seed fixes what the clients do, but not how their timing falls. It needs Linux.
import assert from "node:assert/strict";
import process from "node:process";
import { gzipSync } from "node:zlib";
import { startLimited } from "../http/limited_process.ts";
import { ENGINES } from "../support/http.ts";
import { delay, range, until } from "../support/mod.ts";
import { Load } from "./http_load.ts";
import { MEGABYTE, OPEN_FILES, PERMITS, PROXIED_TEXT } from "./http_settings.ts";

const SECONDS_PER_ROUND = 60;
/** What may be gained after the first round, which compiles the code and sizes the heap. */
const MAX_GROWTH = { heap: 1.5 * MEGABYTE, external: MEGABYTE, rss: 64 * MEGABYTE };

const megabytes = (bytes) => `${(bytes / MEGABYTE).toFixed(2)} MiB`;
const listOf = (tally) => Object.keys(tally).sort().map((key) => `${tally[key]} ${key}`).join("; ");

/** Leaves out Unix sockets, of which Deno opens a pair for itself when it first needs them. */
function socketsOf(server) {
  const inodes = server.descriptors().flatMap((it) => /^socket:\[(\d+)\]/.exec(it)?.[1] ?? []);
  const lines = Deno.readTextFileSync(`/proc/${server.pid}/net/unix`).split("\n");
  const unix = new Set(lines.map((line) => line.split(/ +/)[6]));
  return inodes.filter((inode) => !unix.has(inode)).length;
}

/** One count may catch the socket that socketEngine opens for a moment to look for the limit. */
async function leastOf(count) {
  const counts = [];
  for (const _ of range(5)) counts.push(await delay(15).then(count));
  return Math.min(...counts);
}

function serveUpstream() {
  const packed = gzipSync(PROXIED_TEXT);
  return Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ url }) =>
      url.endsWith("/gzip")
        ? new Response(packed, { headers: { "content-encoding": "gzip" } })
        : new Response(PROXIED_TEXT),
  );
}

function checkNothingHeld({ fibers, free, defers }) {
  assert.deepEqual(
    { fibers, free, ran: defers.ran, repeated: defers.repeated },
    { fibers: 0, free: PERMITS, ran: defers.added, repeated: 0 },
  );
}

function checkErrors(label, { errors, thrown }, load) {
  const { planned, limit, ...others } = errors;
  // Only socketEngine keeps descriptors back for its handlers.
  if (label !== "socketEngine") delete others["fetch at limit"];
  assert.deepEqual(others, {}, `onError got more than was expected: ${listOf(others)}`);
  assert.equal(planned, thrown, "onError must get each error of a handler once");
  assert.ok(limit >= 1 && limit <= load.floods, `${limit} reports of ${load.floods} floods`);
}

/** Waits for the server to let go of the clients that have left, and then measures it. */
async function quietPoint(server, sockets) {
  let state;
  const isQuiet = async () => {
    state = await server.ask("state");
    const { fibers, defers } = state;
    return fibers === 0 && defers.ran >= defers.added && socketsOf(server) <= sockets;
  };
  // If it never is, the checks below say what is left.
  await until(isQuiet).catch((error) => assert.ok(state, error));
  checkNothingHeld(state);
  assert.equal(await leastOf(() => socketsOf(server)), sockets, "sockets are left open");
  const descriptors = await leastOf(() => server.descriptors().length);
  return { ...state, ...await server.ask("measure"), descriptors };
}

async function soakEngine(label, upstream, seconds, seed) {
  await using server = startLimited(OPEN_FILES, [
    "-A",
    "tests/soak/http_server.ts",
    label,
    upstream,
  ]);
  using client = Deno.createHttpClient({ poolMaxIdlePerHost: 0 });
  const port = await server.ask("listen", 0);
  const load = new Load(server, { port, client, dropsStalled: label === "socketEngine" }, seed);
  const sockets = await leastOf(() => socketsOf(server));
  const rounds = Math.max(2, Math.round(seconds / SECONDS_PER_ROUND));
  const end = performance.now() + seconds * 1000;
  const points = [];
  for (const round of range(rounds)) {
    await load.round((end - performance.now()) / (rounds - round));
    const point = await quietPoint(server, sockets);
    points.push(point);
    const memory = Object.keys(MAX_GROWTH).map((key) => `${key} ${megabytes(point[key])}`);
    console.log(
      `  ${label}, round ${round + 1}: ${memory.join(", ")}, ${point.descriptors} descriptors`,
    );
    checkErrors(label, point, load);
  }

  const [early, late] = [points[0], points.at(-1)];
  const { added, incomplete } = late.defers;
  console.log([
    `  ${label}: ${load.floods} floods, ${load.restarts} restarts, ${
      Math.round(late.cpu)
    } ms of CPU`,
    `${added} defers ran once each; ${incomplete} requests were cut short`,
    `onError got: ${listOf(late.errors)}`,
    ...Object.entries(load.visits).map(([kind, tally]) => `${kind.padEnd(23)} ${listOf(tally)}`),
  ].join("\n    "));
  for (const [key, most] of Object.entries(MAX_GROWTH)) {
    const growth = late[key] - early[key];
    assert.ok(growth <= most, `${key} grew by ${megabytes(growth)}`);
  }
  assert.equal(late.descriptors, early.descriptors, "the descriptors are not level");
  for (const [kind, tally] of Object.entries(load.visits)) {
    const visits = Object.values(tally).reduce((sum, count) => sum + count, 0);
    // In a short run, all of the few visits of a rare kind may meet a flood or a restart.
    assert.ok(visits < 20 ? visits > 0 : tally.ok > 0, `no "${kind}" was served: ${listOf(tally)}`);
  }
  // A server that is short of CPU time may not get to a stall before its client reads again.
  const { "broken off": broken = 0, "stall missed": missed = 0 } = load.visits["download stalled"];
  assert.ok(missed <= 2 + broken / 10, `${missed} stalled downloads outlasted stallTimeout`);
  assert.ok(await load.answers(), "the server does not answer at the end");
  const last = await server.ask("stop");
  checkNothingHeld(last);
  checkErrors(label, last, load);
  assert.deepEqual(await server.exit(), { code: 0, stderr: "" });
}

/** Soaks both engines at the same time. It prints the figures, and rejects if either fails. */
export async function soakHttp({ seconds, seed }) {
  console.log(
    `Seed ${seed}: HTTP for ${seconds} s, with ${OPEN_FILES} open files for each server.`,
  );
  await using upstream = serveUpstream();
  const origin = `http://127.0.0.1:${upstream.addr.port}`;
  const before = process.cpuUsage();
  const failures = [];
  await Promise.all(
    Object.keys(ENGINES).map((label) =>
      soakEngine(label, origin, seconds, seed).catch((cause) => {
        // The other engine may have minutes to go.
        console.log(`  ${label} failed: ${Deno.inspect(cause)}`);
        failures.push(new Error(`${label} failed the HTTP soak with seed ${seed}`, { cause }));
      })
    ),
  );
  const { user, system } = process.cpuUsage(before);
  console.log(`  The clients took ${Math.round((user + system) / 1000)} ms of CPU.`);
  if (failures.length > 0) throw failures[0];
}
