// A real redis-server on a free loopback port, for tests and benchmarks.
import { Buffer } from "node:buffer";
import { createClient, RESP_TYPES } from "npm:redis@6.4.0";
import { delay } from "./mod.ts";

const HOST = "127.0.0.1";

export function freePort() {
  using listener = Deno.listen({ hostname: HOST, port: 0 });
  return listener.addr.port;
}

/** Resolves once it accepts connections, or with undefined if another program took the port. */
async function launch(port, dir, flags) {
  const log = `${dir}/redis.log`;
  await Deno.writeTextFile(log, "");
  const child = new Deno.Command("redis-server", {
    args: ["--bind", HOST, "--port", `${port}`, "--dir", dir, "--logfile", log, "--save", ""]
      .concat(flags),
    stdin: "null",
    stdout: "null",
  }).spawn();
  let hasEnded = false;
  child.status.then(() => hasEnded = true);
  for (const end = performance.now() + 30_000; !hasEnded; await delay(5)) {
    if (/Ready to accept connections/.test(await Deno.readTextFile(log))) return child;
    if (performance.now() > end) child.kill("SIGKILL");
  }
  const text = await Deno.readTextFile(log);
  if (!/Address already in use/.test(text)) throw new Error(`redis-server did not start:\n${text}`);
}

/**
 * `await using redis = await startRedis()`. `flags` go to redis-server; by default it stores nothing.
 * Disposal ends the server and the clients from `connect()`.
 */
export async function startRedis(flags = []) {
  const dir = await Deno.makeTempDir({ prefix: "weft-redis-" });
  const clients = [];
  let port, child;
  while (child === undefined) child = await launch(port = freePort(), dir, flags);
  const url = `redis://${HOST}:${port}`;
  const redis = {
    url,
    port,
    get pid() {
      return child.pid;
    },
    /** A connected client, which reconnects at once. `create` may be another version's. */
    async connect(options = {}, create = createClient) {
      const client = create({ url, socket: { reconnectStrategy: 20 }, ...options });
      clients.push(client.on("error", () => {}));
      return await client.connect();
    },
    /** The server goes silent with its connections open, until `thaw()`. */
    freeze: () => child.kill("SIGSTOP"),
    thaw: () => child.kill("SIGCONT"),
    async kill() {
      child?.kill("SIGKILL");
      await child?.status;
      child = undefined;
    },
    /** Kills it if it runs, and starts it on the same port and files. */
    async restart() {
      await redis.kill();
      child = await launch(port, dir, flags);
      if (child === undefined) throw new Error(`Port ${port} was taken while Redis was down`);
    },
    async [Symbol.asyncDispose]() {
      for (const client of clients) if (client.isOpen) client.destroy();
      await redis.kill();
      await Deno.remove(dir, { recursive: true });
    },
  };
  return redis;
}

/**
 * A client with nothing but `sendCommand`, on a network that a test controls. `commands` has what
 * was sent. Each of the other methods applies to the next command only.
 */
export function faultyClient(client) {
  let fault;
  const send = (args) => client.sendCommand(args);
  const hold = (run) => {
    const reached = Promise.withResolvers();
    const released = Promise.withResolvers();
    fault = (args) => run(args, () => (reached.resolve(), released.promise));
    return { reached: reached.promise, release: released.resolve };
  };
  const commands = [];
  return {
    commands,
    client: {
      sendCommand(args) {
        const way = fault ?? send;
        fault = undefined;
        commands.push(args);
        return way(args);
      },
    },
    /** Redis runs it, and the connection breaks before the reply. */
    loseReply() {
      fault = (args) => send(args).then(() => Promise.reject(new Error("read ECONNRESET")));
    },
    holdReply: () => hold((args, gate) => send(args).finally(gate)),
    holdRequest: () => hold((args, gate) => gate().then(() => send(args))),
  };
}

/** The clients whose replies differ in shape: each protocol, an older release, mapped types. */
export async function clientsOfEachKind(redis) {
  const { createClient: createClient5 } = await import("npm:redis@5.12.5");
  const mapping = { [RESP_TYPES.BLOB_STRING]: Buffer, [RESP_TYPES.NUMBER]: String };
  return [
    await redis.connect({ RESP: 2 }),
    await redis.connect({ RESP: 3 }),
    await redis.connect({}, createClient5),
    (await redis.connect()).withTypeMapping(mapping),
  ];
}
