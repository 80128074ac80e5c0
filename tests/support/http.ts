// Servers, certificates and a bare TCP client for the HTTP suites.
import assert from "node:assert/strict";
import { connectWebSocket, HttpServer } from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { fetchClient } from "../../_internal/runtime/fetch.ts";
import { IS_DENO, ROOT, testService, until } from "./mod.ts";

/** The `engine` of a test that is about no engine. Node and Bun have no default one. */
export const ANY_ENGINE = IS_DENO ? undefined : socketEngine;

/** The value of the `engine` option, by name, for each engine that this runtime has. */
export const ENGINES = IS_DENO ? { "Deno.serve": undefined, socketEngine } : { socketEngine };

/** Registers `fn(engine, test)` as a test for each engine. */
export function onEachEngine(name, fn, definition = {}) {
  for (const [label, engine] of Object.entries(ENGINES)) {
    Deno.test({ ...definition, name: `${name} (${label})` }, (test) => fn(engine, test));
  }
}

/** As `onEachEngine`, for a WebSocket client. Node and Bun have a default one of those too. */
export function onEachClient(name, fn, definition = {}) {
  onEachEngine(name, fn, definition);
  if (!IS_DENO) {
    Deno.test({ ...definition, name: `${name} (default client)` }, (test) => fn(undefined, test));
  }
}

/**
 * A server on a free port with a `testService()` of its own: `await using it = await serve()`.
 * `it.url(path)` is an address on it, and `it.fetch(path, init)` asks it over the wire.
 */
export async function serve(options = {}, serviceOptions = {}) {
  const service = testService(serviceOptions);
  const server = new HttpServer(service, {
    port: 0,
    ...options,
    engine: options.engine ?? ANY_ENGINE,
  });
  const base = await server.ready;
  const client = fetchClient(options.cert ? [(await certificates()).ca] : []);
  const url = (path) => base.origin + path;
  return {
    service,
    server,
    port: Number(base.port),
    url,
    wsUrl: (path) => url(path).replace("http", "ws"),
    fetch: (path, init) => fetch(url(path), { duplex: "half", ...client.init, ...init }),
    async [Symbol.asyncDispose]() {
      client.close();
      await service[Symbol.asyncDispose]();
    },
  };
}

let made;

/** `{ ca, cert, key }` in PEM: a new authority, and its certificate for this machine. Needs openssl. */
export const certificates = () => made ??= makeCertificates();

async function makeCertificates() {
  const cwd = await Deno.makeTempDir();
  const openssl = async (line) => {
    const args = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 ${line}`;
    const result = await new Deno.Command("openssl", { args: args.split(" "), cwd }).output();
    assert.ok(result.success, new TextDecoder().decode(result.stderr));
  };
  try {
    await openssl("-subj /CN=test-authority -keyout ca.key -out ca");
    await openssl(
      "-subj /CN=localhost -keyout key -out cert -CA ca -CAkey ca.key " +
        "-addext subjectAltName=DNS:localhost,IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    );
    const read = (name) => Deno.readTextFileSync(`${cwd}/${name}`);
    return { ca: read("ca"), cert: read("cert"), key: read("key") };
  } finally {
    await Deno.remove(cwd, { recursive: true });
  }
}

/** A TCP client that says exactly what it is told to, and reads nothing before `until` is called. */
export async function dial(port, text = "", caCerts = undefined) {
  const address = { hostname: "127.0.0.1", port };
  const conn = await (caCerts ? Deno.connectTls({ ...address, caCerts }) : Deno.connect(address));
  let reading;
  const read = async () => {
    const buffer = new Uint8Array(65536);
    for (let n; (n = await conn.read(buffer).catch(() => null)) !== null;) {
      client.received += String.fromCharCode(...buffer.subarray(0, n));
    }
    client.isEnded = true;
  };
  const client = {
    conn,
    /** One character for each byte. */
    received: "",
    isEnded: false,
    async send(data) {
      const bytes = typeof data === "string" ? new TextEncoder().encode(data) : data;
      for (let at = 0; at < bytes.length;) at += await conn.write(bytes.subarray(at));
    },
    /** Reads until `wanted` has come, or with no argument until the end. */
    async until(wanted) {
      reading ??= read();
      const hasCome = () => wanted !== undefined && client.received.includes(wanted);
      await until(() => client.isEnded || hasCome(), `receiving ${wanted ?? "the end"}`);
      assert.ok(
        wanted === undefined || hasCome(),
        `no ${wanted} in: ${client.received.slice(0, 300)}`,
      );
      return client.received;
    },
    async [Symbol.asyncDispose]() {
      conn[Symbol.dispose]();
      await reading;
    },
  };
  await client.send(text);
  return client;
}

/** A request's line and headers: `head("GET /", "Accept: text/plain")`. */
export const head = (line, ...fields) =>
  [`${line} HTTP/1.1`, "Host: localhost", ...fields, "", ""].join("\r\n");

/** The head of a WebSocket handshake. */
export const handshake = (path, ...fields) =>
  head(
    `GET ${path}`,
    "Connection: keep-alive, Upgrade",
    "Upgrade: websocket",
    "Sec-WebSocket-Version: 13",
    `Sec-WebSocket-Key: ${btoa("sixteen bytes...")}`,
    ...fields,
  );

/** Both ends of one WebSocket, each with its options: `{ server, client }`. */
export async function socketPair(engine, options = {}) {
  const it = await serve({ engine });
  const { promise, resolve } = Promise.withResolvers();
  it.server.onWebSocket("/", (socket) => (resolve(socket), socket.closed), options.server);
  const client = await connectWebSocket(it.wsUrl("/"), { engine, ...options.client });
  return {
    client,
    server: await promise,
    async [Symbol.asyncDispose]() {
      await Promise.all([client.close(), it[Symbol.asyncDispose]()]);
    },
  };
}

/** Starts a program that prints a line once it listens. Disposal kills it if it still runs. */
export async function startProgram(command, args, more = {}) {
  const options = { args, cwd: ROOT, stdin: "null", stdout: "piped", env: { NO_COLOR: "1" } };
  const child = new Deno.Command(command, { ...options, ...more }).spawn();
  let output = "";
  let isOver = false;
  const ended = (async () => {
    for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) output += text;
    const { code } = await child.status;
    isOver = true;
    return { code, lines: output.trim().split("\n").slice(1) };
  })();
  await until(() => isOver || output.includes("\n"), `${command} listening`);
  return {
    port: Number(/(\d+)\/?\n/.exec(output)[1]),
    /** Its exit code, and the lines that it printed after the first. */
    ended,
    interrupt: (signal = "SIGINT") => (child.kill(signal), ended),
    async [Symbol.asyncDispose]() {
      await child[Symbol.asyncDispose]();
      await ended;
    },
  };
}

/** A new folder with these files in it, which disposal removes. */
export async function folderWith(files) {
  const path = await Deno.makeTempDir();
  for (const [name, text] of Object.entries(files)) {
    await Deno.writeTextFile(`${path}/${name}`, text);
  }
  return { path, [Symbol.asyncDispose]: () => Deno.remove(path, { recursive: true }) };
}
