// What an error of Redis or of a client says about the command that got it. The clients have no
// codes for their own errors, so this goes by their text, as of node-redis 4 to 6 and ioredis 5 and
// 6. An error that is not listed, such as a broken connection, leaves the outcome unknown.
import { show } from "../_internal/check.ts";

/** The meaning of one error. */
export interface Failure {
  /** The error in words, with the remedy where Redis gives none. */
  readonly text: string;
  /** False only if it is certain that the command had no effect. */
  readonly mayHaveRun: boolean;
  /**
   * - `"brief"` may be over in a moment, as a restart or a failover is.
   * - `"lasting"` ends when someone has seen to Redis, which needs no change to this program.
   * - `"permanent"` is a refusal that would meet every later try too.
   * - `"closed"` is as final, but it is the user who has closed the client.
   */
  readonly duration: "brief" | "lasting" | "permanent" | "closed";
}

const startsWith = (...patterns: string[]) => new RegExp(`^(${patterns.join("|")})`);

const NOT_RUN: [Failure["duration"], RegExp][] = [
  [
    "brief",
    startsWith(
      // Redis
      "(LOADING|BUSY|TRYAGAIN|CLUSTERDOWN|MASTERDOWN|READONLY|NOREPLICAS|NOSCRIPT|LATE) ",
      "ERR (max number of clients|Script killed)",
      "ERR (Lua s|S)cript attempted to access a non local key",
      // The system, which fails only commands that were waiting for a connection
      "(connect|getaddrinfo) E[A-Z_]+",
      "E(CONNREFUSED|NOTFOUND|AI_AGAIN)",
      // node-redis
      "The client is offline",
      "The queue is full",
      "The command was aborted",
      "Connection timeout",
      "TimeoutError$",
      "Command timed out after \\d+ms waiting to be sent",
      "Command timeout during maintenance\\. Waited to write",
      "Timeout waiting for a client",
      "Too many Cluster redirections$",
      "All the root nodes are unavailable",
      "Cannot find node ",
      "Could not find shard",
      "None of the sentinels are available",
      "[Cc]ouldn't connect to any sentinel",
      "no valid master node",
      "Master Node Not Enumerated",
      // ioredis
      ".* and enableOfflineQueue options is false",
      "None of startup nodes is available",
      "Failed to refresh slots cache",
      "All sentinels are unreachable",
      "Too many Cluster redirections\\. Last error: \\w+: (MOVED|ASK|TRYAGAIN|CLUSTERDOWN) ",
    ),
  ],
  ["lasting", startsWith("(OOM|MISCONF) ")],
  [
    "permanent",
    startsWith(
      "(ERR|WRONGTYPE|NOAUTH|WRONGPASS|NOPERM|DENIED|NOPROTO|NOGROUP|CROSSSLOT|MOVED|ASK|WEFT) ",
      "Connection in subscriber mode",
      "Connection is in monitoring mode",
      "Cannot send commands in PubSub mode",
    ),
  ],
  [
    "closed",
    startsWith(
      "The client is closed",
      "Cluster (closed|is ended)",
      "Attempted execution on released RedisSentinelClient",
    ),
  ],
];

/** A script failed after its effect, or the client was destroyed with the command unanswered. */
const MAY_HAVE_RUN: typeof NOT_RUN = [
  ["permanent", /^PARTIAL /],
  ["closed", /^Disconnects client/],
];

/** Redis 6 puts the place in the script in front of an error that a command gave there. */
const SCRIPT_PLACE = /^ERR Error running script \(.*?\): (@user_script: ?\d+: )+-(?=[A-Z]+ )/;

function textOf(error: unknown): string {
  if (!(error instanceof Error)) return show(error);
  // A failure to connect to any of a host's addresses has only a code.
  return error.message || String(Reflect.get(error, "code") ?? error.constructor.name);
}

function withRemedy(text: string): string {
  if (/^(MOVED|ASK) /.test(text)) return `${text}; this is a cluster, so pass a cluster client`;
  return text.replace(/^(WEFT|PARTIAL) /, "");
}

export function classify(error: unknown): Failure {
  const text = textOf(error).replace(SCRIPT_PLACE, "");
  const find = (list: typeof NOT_RUN) => list.find(([, pattern]) => pattern.test(text))?.[0];
  const notRun = find(NOT_RUN);
  const duration = notRun ?? find(MAY_HAVE_RUN) ?? "brief";
  return { text: withRemedy(text), mayHaveRun: notRun === undefined, duration };
}

/** How long the trouble behind a StoreError lasts. One with no cause is Redis's silence. */
export function durationOf(error: Error): Failure["duration"] {
  return error.cause === undefined ? "brief" : classify(error.cause).duration;
}
