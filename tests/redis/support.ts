// What the tests of the Redis channel share.
import { createConnection, createServer } from "node:net";
import { RedisChannel } from "@weft/weft/channel/redis";
import { testService } from "../support/mod.ts";
import { faultyClient, startRedis } from "../support/redis.ts";
import { needs } from "../support/system.ts";

export const definition = await needs("redis-server");
export const HOST = "127.0.0.1";
export const STREAM = "weft:channel:{jobs}:stream";
export const STATE = "weft:channel:{jobs}:state";
export const TIMERS = "weft:channel:{jobs}:timers";
export const DURABLE = ["--appendonly", "yes", "--appendfsync", "always"];
/** A rate at which no token comes back during a test. */
export const SLOW = 1e-4;

/** `open()` gives the channel "jobs" as one more process would have it. */
export async function setUp(flags = []) {
  const stack = new AsyncDisposableStack();
  const redis = stack.use(await startRedis(flags));
  const client = await redis.connect();
  const open = (options = {}, via = client, name = "jobs") =>
    stack.use(new RedisChannel(via, name, { timeout: 20_000, ...options }));
  /** A client behind a proxy. It goes before the proxy does, or it would try to reconnect. */
  async function proxied() {
    const proxy = stack.use(await startProxy(redis.port));
    const client = await redis.connect({ url: proxy.url });
    stack.defer(() => client.destroy());
    return { proxy, client };
  }
  return { redis, client, open, proxied, stack, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}

/** Gives a function that defines tests, each with a Redis and a service of its own. */
export const testsOf = (subject) => (name, body, flags = []) =>
  Deno.test({ ...definition, name: `${subject}: ${name}` }, async (t) => {
    await using it = await setUp(flags);
    await using service = testService();
    await body({ ...it, t, service, network: faultyClient(it.client) });
  });

export const channelTest = testsOf("RedisChannel");

/** Pops and acknowledges, and gives the value and the attempt. */
export async function finish(channel) {
  const { value, attempt, ack } = await channel.pop();
  await ack();
  return [value, attempt];
}

/** How often Redis has run a command since its statistics were reset. */
export async function callsOf(client, command) {
  const stats = await client.info("commandstats");
  return Number(new RegExp(`cmdstat_${command}:calls=(\\d+)`).exec(stats)?.[1] ?? 0);
}

/**
 * A TCP proxy to a port on loopback. `target` may be changed, `isSilent` swallows all traffic, and
 * `cutAtReplyTo(pattern)` breaks the connection once, in place of the reply to a matching command.
 */
export async function startProxy(target) {
  const sockets = new Set();
  let doom;
  const server = createServer({ noDelay: true }, (near) => {
    const far = createConnection({ host: HOST, port: proxy.target, noDelay: true });
    let onCut;
    for (const socket of [near, far]) {
      sockets.add(socket.on("error", () => {}));
      socket.on("close", () => (sockets.delete(socket), near.destroy(), far.destroy()));
    }
    near.on("data", (bytes) => {
      if (doom?.pattern.test(bytes.toString())) [onCut, doom] = [doom.resolve, undefined];
      if (!proxy.isSilent) far.write(bytes);
    });
    far.on("data", (bytes) => {
      if (onCut !== undefined) onCut(near.destroy());
      else if (!proxy.isSilent) near.write(bytes);
    });
  });
  await new Promise((resolve) => server.listen(0, HOST, resolve));
  const { port } = server.address();
  const proxy = {
    target,
    port,
    url: `redis://${HOST}:${port}`,
    isSilent: false,
    cut: () => sockets.forEach((socket) => socket.destroy()),
    cutAtReplyTo: (pattern) => new Promise((resolve) => doom = { pattern, resolve }),
    [Symbol.asyncDispose]: () => new Promise((resolve) => (server.close(resolve), proxy.cut())),
  };
  return proxy;
}

/** Has `stack` close an ioredis client, and wait until its timers and sockets are gone. */
export function ownIoredis(stack, client) {
  client.on("error", () => {});
  stack.defer(async () => {
    const isConnected = ["ready", "connect"].includes(client.status);
    const ended = isConnected && new Promise((resolve) => client.once("end", resolve));
    if (client.status !== "end") client.disconnect();
    await ended;
  });
  return client;
}
