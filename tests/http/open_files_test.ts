// At its process's limit on open files, a server reports that once, and later accepts again.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { connectWebSocket } from "@weft/weft";
import { fetchClient } from "../../_internal/runtime/fetch.ts";
import { certificates, dial, ENGINES, head } from "../support/http.ts";
import { delay, until } from "../support/mod.ts";
import { needs } from "../support/system.ts";
import { flood, startLimited, within } from "./limited_process.ts";

const LIMIT = 100;
/** Long enough for either engine to meet the limit several times over. */
const SEVERAL_RETRIES = 350;
const REPORT = /^Error: Cannot accept connections: .* limit on open files; raise it with ulimit -n/;
const PERMISSIONS = { "Deno.serve": ["--allow-net"], socketEngine: ["--allow-net", "--allow-env"] };
const isLinux = Deno.build.os === "linux";

/** Registers `fn(start)` for each engine. `start` runs its server in a limited process. */
function onEachServer(name, fn, { ignore = false, labels = Object.keys(ENGINES) } = {}) {
  for (const label of labels) {
    const definition = { name: `${name} (${label})`, ignore: ignore || !isLinux };
    Deno.test(definition, () => fn((setup) => start(label, setup)));
  }
}

async function start(label, { limit = LIMIT, flags = [], options = {} } = {}) {
  const permissions = flags.includes("-A") ? flags : [...PERMISSIONS[label], ...flags];
  const program = ["tests/http/open_files_server.ts", label];
  await using stack = new AsyncDisposableStack();
  const child = stack.use(startLimited(limit, ["--no-prompt", ...permissions, ...program]));
  const caCerts = options.cert ? [(await certificates()).ca] : [];
  const client = stack.adopt(fetchClient(caCerts), (it) => it.close());
  // Each request needs a new connection, to show that the server accepts.
  const init = { ...client.init, headers: { connection: "close" } };
  const port = await child.ask("listen", options);
  const { hostname = "127.0.0.1" } = options;
  const origin = `${options.cert ? "https" : "http"}://${hostname}:${port}`;
  const owned = stack.move();
  return {
    ...child,
    port,
    flood: () => flood(port, 2 * LIMIT, hostname),
    answers: () =>
      within(fetch(origin, init).then((it) => it.text(), String), "an end to a request")
        .then((text) => text === "hello"),
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

const reported = (it) => until(async () => (await it.ask("errors")).length > 0, "the report");

/** The order fails at once, and says why, if the process has died. */
const recovered = (it) => until(() => it.ask("fibers").then(it.answers), "an answer");

/** Stops the server, whose process must end cleanly, having reported the limit and nothing else. */
async function stopWithOneReport(it, timeout = 5_000) {
  const errors = await it.ask("stop", timeout);
  assert.equal(errors.length, 1, errors.join("\n"));
  assert.match(errors[0], REPORT);
  assert.deepEqual(await it.exit(), { code: 0, stderr: "" });
}

async function outlastFlood(it) {
  {
    using _idle = await it.flood();
    await reported(it);
    await delay(SEVERAL_RETRIES);
  }
  await recovered(it);
}

const SETUPS = {
  "with only the permissions that it needs": () => ({}),
  "with all permissions": () => ({ flags: ["-A"] }),
  'on "localhost"': () => ({ options: { hostname: "localhost" } }),
};

for (const [name, setup] of Object.entries(SETUPS)) {
  onEachServer(`a server reports a flood once and recovers, ${name}`, async (start) => {
    await using it = await start(setup());
    await outlastFlood(it);
    await stopWithOneReport(it);
  });
}

onEachServer("a TLS server reports a flood once and recovers", async (start) => {
  const { cert, key } = await certificates();
  await using it = await start({ options: { cert, key } });
  await outlastFlood(it);
  await stopWithOneReport(it);
}, await needs("openssl"));

onEachServer("a limit that is lowered after the start is met in the same way", async (start) => {
  await using it = await start({ limit: 10 * LIMIT, flags: ["-A"] });
  assert.ok(await it.answers());
  execFileSync("prlimit", [`--pid=${it.pid}`, `--nofile=${LIMIT}:${LIMIT}`]);
  await outlastFlood(it);
  // A second flood so soon belongs to the same spell.
  await outlastFlood(it);
  await stopWithOneReport(it);
}, isLinux ? await needs("util-linux") : {});

for (const hostname of ["127.0.0.1", "localhost"]) {
  onEachServer(`a server on ${hostname} recovers when files used up the limit`, async (start) => {
    await using it = await start({ flags: ["--allow-read=/dev/null"], options: { hostname } });
    assert.match(await it.ask("useUpFiles"), /too many open files/i);
    using _client = await flood(it.port, 1, hostname);
    await reported(it);
    // The default engine has closed its port, and this takes that descriptor too.
    await it.ask("useUpFiles");
    await delay(SEVERAL_RETRIES);
    await it.ask("closeFiles");
    await recovered(it);
    await stopWithOneReport(it);
  });
}

onEachServer("Deno does not panic when a young process is at the limit", async (start) => {
  await using it = await start({ flags: ["--allow-read=/dev/null"] });
  await it.ask("useUpFiles");
  assert.match(await it.ask("stack"), /semaphore\.ts:\d+/);
  // Deno begins to listen for signals half a second after its start.
  await delay(700);
  await it.ask("closeFiles");
  await recovered(it);
});

onEachServer("a request, a stream and a WebSocket go on through a flood", async (start) => {
  await using it = await start();
  await using request = await dial(it.port, head("GET /held"));
  await using stream = await dial(it.port, head("GET /events"));
  await using socket = await connectWebSocket(`ws://127.0.0.1:${it.port}/echo`);
  const echo = async (text) => {
    await socket.sendString(text);
    assert.equal(await socket.getString({ timeout: 20_000 }), text);
  };
  await stream.until("data: before");
  await until(async () => await it.ask("fibers") === 3);
  {
    using _idle = await it.flood();
    await reported(it);
    await delay(SEVERAL_RETRIES);
    await echo("during the flood");
    await it.ask("release");
    assert.match(await request.until("released"), /^HTTP\/1.1 200/);
    await stream.until("data: after");
  }
  await recovered(it);
  await echo("after the flood");
  assert.equal(stream.isEnded, false);
  await stopWithOneReport(it);
  assert.equal((await socket.closed).code, 1001);
  await stream.until("\r\n0\r\n\r\n");
});

onEachServer("with all permissions, handlers can open files during a flood", async (start) => {
  await using it = await start({ flags: ["-A"] });
  await using request = await dial(it.port, head("GET /file"));
  await until(async () => await it.ask("fibers") === 1);
  using _idle = await it.flood();
  await reported(it);
  // Deno accepts all that it can before the server closes those that it has no room for.
  await delay(SEVERAL_RETRIES);
  await until(() => it.descriptors().length < LIMIT - 8, "a reserve of descriptors");
  await it.ask("release");
  assert.match(await request.until("\r\n\r\n"), /^HTTP\/1.1 200/);
  await stopWithOneReport(it);
}, { labels: ["socketEngine"] });

onEachServer(
  "a stop during a flood ends the process, with the flood still there",
  async (start) => {
    await using it = await start();
    await using request = await dial(it.port, head("GET /held"));
    await until(async () => await it.ask("fibers") === 1);
    using _idle = await it.flood();
    await reported(it);
    const began = performance.now();
    await stopWithOneReport(it, 300);
    const elapsed = performance.now() - began;
    assert.ok(elapsed < 4_000, `the process ended after ${elapsed} ms`);
    assert.match(await request.until(), /^HTTP\/1.1 503/);
  },
);
