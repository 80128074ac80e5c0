// One way to send a command through each of the clients that people have. They are told apart by
// their members, because Weft imports none of them.
import { mismatch } from "../_internal/check.ts";
import { keySlot } from "./keys.ts";
import type { SupportedRedisClient } from "./redis_client.ts";

/** node-redis takes a command out of its queue when this is aborted. Other clients ignore it. */
export type SendOptions = { abortSignal: AbortSignal } | undefined;

/** "offline" means that the client is trying to connect, and "closed" that it has stopped. */
export type ConnectionState = "ready" | "offline" | "closed";

/** The members that are read here, of whichever client has them. */
interface Client {
  [member: string]: unknown;
  sendCommand(...args: unknown[]): Promise<unknown>;
  on?(event: string, listener: () => void): unknown;
  readonly options?: { keyPrefix?: unknown; legacyMode?: boolean };
  readonly slots?: { 0?: string; master?: { address: string } }[];
}

/** What differs between the clients. */
interface Driver {
  /** `key` is what a cluster routes the command by. */
  send(client: Client, command: string[], key: string, options: SendOptions): Promise<unknown>;
  stateOf(client: Client): ConnectionState;
  /** The events after which the client may send its unanswered commands again by itself. */
  readonly resendsAfter: string[];
  /** Whether the client puts its own `keyPrefix` in front of the keys that we send. */
  readonly appliesKeyPrefix?: boolean;
}

function nodeRedisState({ isOpen, isReady }: Client): ConnectionState {
  return isOpen === true && isReady === false ? "offline" : "ready";
}

/** Also node-redis's pool, and a user's wrapper. A closed node-redis client says so by itself. */
const NODE_REDIS: Driver = {
  send: (client, command, _key, options) =>
    options === undefined ? client.sendCommand(command) : client.sendCommand(command, options),
  stateOf: nodeRedisState,
  resendsAfter: [],
};

const NODE_REDIS_CLUSTER: Driver = {
  send: (client, command, key, options) => client.sendCommand(key, false, command, options),
  stateOf: (client) => client.isOpen === false ? "closed" : nodeRedisState(client),
  resendsAfter: [],
};

const NODE_REDIS_SENTINEL: Driver = {
  send: (client, command, _key, options) => client.sendCommand(false, command, options),
  stateOf: NODE_REDIS_CLUSTER.stateOf,
  resendsAfter: ["client-error", "topology-change"],
};

const IOREDIS: Driver = {
  send: (client, [name, ...args]) => (client[name.toLowerCase()] as Client["sendCommand"])(args),
  // A client with `lazyConnect` waits for its first command.
  stateOf: ({ status }) =>
    status === "ready" || status === "wait" ? "ready" : status === "end" ? "closed" : "offline",
  resendsAfter: ["close", "-node"],
  appliesKeyPrefix: true,
};

const has = (client: Client, method: string) => typeof client[method] === "function";

/** Clients whose `sendCommand` takes other arguments, gives no promise, or only queues. */
function isForeign(client: Client): boolean {
  const isLegacy = client.options?.legacyMode === true ||
    client.constructor?.name === "RedisLegacyClient";
  const isBatch = client.isPipeline === true || has(client, "execAsPipeline");
  const isOther = has(client, "send_command") ||
    (has(client, "evalsha") && "isConnected" in client);
  return isLegacy || isBatch || isOther;
}

function driverOf(client: Client): Driver | undefined {
  if (typeof client?.sendCommand !== "function") return undefined;
  if (has(client, "defineCommand") && typeof client.status === "string") return IOREDIS;
  if (isForeign(client)) return undefined;
  if ("nodeByAddress" in client) return NODE_REDIS_CLUSTER;
  const isSentinel = has(client, "_execute") && (has(client, "acquire") || has(client, "release"));
  return isSentinel ? NODE_REDIS_SENTINEL : NODE_REDIS;
}

/**
 * A cluster or Sentinel client passes on errors of its clients for single nodes. They sound final,
 * and are not: it may give up with a last redirection, and it closes the client of a failed node.
 */
function throwAsTransient(cause: unknown): never {
  const message = cause instanceof Error ? cause.message : "";
  if (/^(MOVED|ASK) /.test(message)) throw new Error("Too many Cluster redirections", { cause });
  if (message === "The client is closed") throw new Error("The client is offline", { cause });
  if (message === "Disconnects client") throw new Error("A node was disconnected", { cause });
  throw cause;
}

/** One for each client, so that many channels and limiters add only one listener to it. */
const connections = new WeakMap<object, Connection>();

/** A user's client, whatever its kind. */
export class Connection {
  readonly #client: Client;
  readonly #driver: Driver;
  readonly #isCluster: boolean;
  /** False for a client that is known never to send a command twice. A wrapper may hide any. */
  readonly mayResend: boolean;
  /** Whether the client has ever been seen connected. */
  wasReady = false;
  /** Grows whenever a client that resends commands loses a connection. */
  epoch = 0;

  /** Throws for anything but a supported client. `name` is that of the argument. */
  static of(action: string, name: string, client: SupportedRedisClient): Connection {
    const driver = driverOf(client as Client);
    if (driver === undefined) {
      const expected = "a connected client of node-redis 4 to 6 (not in legacy mode) or ioredis, " +
        "or a wrapper with sendCommand(args)";
      throw new TypeError(mismatch(action, name, expected, client));
    }
    const connection = connections.get(client) ?? new Connection(client as Client, driver);
    connections.set(client, connection);
    connection.checkState();
    return connection;
  }

  private constructor(client: Client, driver: Driver) {
    this.#client = client;
    this.#driver = driver;
    this.#isCluster = driver === NODE_REDIS_CLUSTER || client.isCluster === true;
    const isWrapper = !("isOpen" in client) || Object.hasOwn(client, "sendCommand");
    this.mayResend = isWrapper || driver.resendsAfter.length > 0;
    for (const event of driver.resendsAfter) client.on?.(event, () => this.epoch++);
  }

  /** Whether its commands may go over different sockets, as those of a pool or cluster do. */
  get hasManySockets(): boolean {
    return this.#isCluster || "totalClients" in this.#client;
  }

  /** What the client itself puts in front of our keys. */
  get appliedPrefix(): string {
    return this.#driver.appliesKeyPrefix ? String(this.#client.options?.keyPrefix ?? "") : "";
  }

  /**
   * node-redis leaves its `keyPrefix` out of raw commands. Adding it here would hide what earlier
   * releases stored through the same client, so the user has to choose.
   */
  checkPrefix(action: string, prefix: string): void {
    const keyPrefix = String(this.#client._keyPrefix ?? "");
    if (prefix.startsWith(keyPrefix)) return;
    throw new TypeError(
      `Cannot ${action}: the client has the keyPrefix ${JSON.stringify(keyPrefix)}, which ` +
        "node-redis does not apply to scripts. Pass a prefix that begins with it, or, to go on " +
        "with keys that were stored without it, a client that has no keyPrefix",
    );
  }

  checkState(): ConnectionState {
    const client = this.#client;
    // A client that has not begun to connect is ready for a command, and yet has never been up.
    this.wasReady ||= client.isReady === true || client.status === "ready";
    return this.#driver.stateOf(client);
  }

  /** The address of the cluster node that has this key, or "" if the client is no cluster's. */
  nodeOf(key: string): string {
    if (!this.#isCluster) return "";
    const shard = this.#client.slots?.[keySlot(this.appliedPrefix + key)];
    return shard?.master?.address ?? shard?.[0] ?? "";
  }

  /** Resolves with the number of replicas that have all that was written, as Redis's WAIT does. */
  async waitForReplicas(key: string, replicas: number, timeout: number): Promise<number> {
    const wait = ["WAIT", `${replicas}`, `${Math.ceil(timeout)}`];
    const client = this.#client;
    if (this.#driver !== NODE_REDIS_SENTINEL || !has(client, "use")) {
      return Number(await this.send(wait, key));
    }
    // WAIT counts only its own socket's writes, and this client may have several sockets.
    const writeAndWait = async (one: Client) => {
      await one.sendCommand(false, ["SET", `${key}:replicated`, "1", "PX", "1000"]);
      return one.sendCommand(false, wait);
    };
    return Number(await (client.use as Client["sendCommand"])(writeAndWait));
  }

  /** Never throws, and always gives a promise, whatever a wrapper does. */
  send(command: string[], key: string, options?: SendOptions): Promise<unknown> {
    try {
      const reply = Promise.resolve(this.#driver.send(this.#client, command, key, options));
      const hasNodes = this.#isCluster || this.#driver === NODE_REDIS_SENTINEL;
      return hasNodes ? reply.catch(throwAsTransient) : reply;
    } catch (error) {
      return Promise.reject(error);
    }
  }
}
