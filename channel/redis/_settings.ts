import { checkInteger, checkObject, mismatch } from "../../_internal/check.ts";
import { Connection } from "../../_redis/connection.ts";
import { checkDuration } from "../../_redis/durations.ts";
import { hashTag } from "../../_redis/keys.ts";
import type { SupportedRedisClient } from "../../_redis/redis_client.ts";
import { checkWatermarks } from "../_watermarks.ts";
import type { RedisChannelOptions } from "./types.ts";

export const OWNER = "RedisChannel";
const ACTION = `create ${OWNER}`;

/** The arguments of a RedisChannel, checked and with their defaults. */
export interface Settings extends Required<Omit<RedisChannelOptions, "prefix" | "blockingClient">> {
  readonly name: string;
  readonly keys: [stream: string, state: string, timers: string];
  readonly connection: Connection;
  readonly blocking: Connection | undefined;
}

export function settingsOf(
  client: SupportedRedisClient,
  name: string,
  options: RedisChannelOptions,
): Settings {
  if (typeof name !== "string" || name === "") {
    throw new TypeError(mismatch(ACTION, "name", "a string that is not empty", name));
  }
  checkObject(ACTION, "options", options, "{ upperBound: 100 }");
  const { upperBound = 10_000, lowerBound = upperBound - 1 } = options;
  const { redeliverAfter = 30_000, timeout = 5000, prefix = "", replicas = 0 } = options;
  checkWatermarks(OWNER, upperBound, lowerBound);
  checkDuration(ACTION, "redeliverAfter", redeliverAfter);
  checkDuration(ACTION, "timeout", timeout);
  checkInteger(ACTION, "replicas", replicas, 0);
  // After an empty tag a cluster hashes the whole key, and the keys would be in different slots.
  if (typeof prefix !== "string" || /^[^{]*\{\}/.test(prefix)) {
    throw new TypeError(mismatch(ACTION, "prefix", 'a string without "{}"', prefix));
  }
  const connection = Connection.of(ACTION, "client", client);
  connection.checkPrefix(ACTION, prefix);
  const blocking = blockingConnectionOf(options.blockingClient, connection);
  if (replicas > 0 && (blocking === undefined || blocking.hasManySockets)) {
    throw new TypeError(
      `Cannot ${ACTION}: replicas needs a blockingClient that is one connection, and no pool or ` +
        "cluster, because Redis's WAIT blocks the connection that pushed",
    );
  }
  const stem = `${prefix}weft:channel:${hashTag(name)}`;
  return {
    name,
    keys: [`${stem}:stream`, `${stem}:state`, `${stem}:timers`],
    connection,
    blocking,
    upperBound,
    lowerBound,
    redeliverAfter: Math.ceil(redeliverAfter),
    timeout,
    replicas,
  };
}

function blockingConnectionOf(client: SupportedRedisClient | undefined, main: Connection) {
  if (client === undefined) return undefined;
  const blocking = Connection.of(ACTION, "blockingClient", client);
  if (blocking === main) {
    throw new TypeError(
      `Cannot ${ACTION}: blockingClient must be a second connection, such as client.duplicate(), ` +
        "received client itself",
    );
  }
  if (blocking.appliedPrefix !== main.appliedPrefix) {
    const expected = `that of client, ${JSON.stringify(main.appliedPrefix)}`;
    throw new TypeError(
      mismatch(ACTION, "the keyPrefix of blockingClient", expected, blocking.appliedPrefix),
    );
  }
  return blocking;
}
