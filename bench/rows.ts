// What is measured, against whom, and what Weft must reach.
import { checkOut, RELEASES } from "../tests/release/guard/releases.ts";
import { startRedis } from "../tests/support/redis.ts";
import { needs } from "../tests/support/system.ts";
import { gzipRow } from "./gzip_row.ts";
import { tenfold, versus, type Work } from "./local_rows.ts";
import type { Row, Summary } from "./row.ts";
import { httpRow, serveBodies, streamRow } from "./server_rows.ts";

const work = (module: string, table: string, size: number, rest?: Partial<Work>): Work => ({
  module,
  table,
  size,
  ...rest,
});

const spawning = work("fibers.ts", "spawnAndJoin", 100_000);
const channel = (capacity: string) =>
  work("channels.ts", "oneValue", 300_000, { args: [capacity] });
const mutex = work("mutex.ts", "contended", 300_000);
const sleeping = work("fibers.ts", "sleeping", 100_000, { unit: "CPU time" });
const parked = (size: number) => work("fibers.ts", "parked", size, { unit: "bytes" });
const tasks = (size: number, mode: string) =>
  work("pools.mjs", "tinyTasks", size, { args: [mode] });

async function redisUrl(cleanUp: AsyncDisposableStack): Promise<string[]> {
  if ((await needs("redis-server")).ignore) throw new Error("The Redis row needs redis-server");
  return [cleanUp.use(await startRedis()).url];
}

async function releaseFolder(cleanUp: AsyncDisposableStack): Promise<string[]> {
  return [cleanUp.use(await checkOut(RELEASES[0])).path];
}

const jobs = (table: string, size: number, ...args: string[]) =>
  work("queues.mjs", table, size, {
    args: async (cleanUp) => [...await redisUrl(cleanUp), ...args],
  });

const STD_CHANNEL = "`Channel` of `@std/async`";
const POOLED_MAP = "`pooledMap` of `@std/async`";
const POOLS = ["piscina", "tinypool", "piscina on Node", "tinypool on Node"];
const BULLMQ = ["BullMQ", "BullMQ on Node"];
const FLEXIBLE = "rate-limiter-flexible";
const [BARE, NODE] = ["bare `Deno.serve`", "bare `node:http`"];
const [UPGRADE, BARE_STREAM] = ["bare `Deno.upgradeWebSocket`", "a bare stream"];
const LOOP = "the same, with an async loop for each client";

const REQUESTS = Object.entries({
  "plain text": "/text",
  "JSON": "/json",
  "arguments among 200 routes": "/api/r199/alice/41",
  "4 KB echo": "/echo",
  "5 ms delay": "/delay",
});
const http = [...REQUESTS, ["three middleware", "/layered/text"]].map(([name, path]) =>
  httpRow(`HTTP: ${name}`, path, { Weft: ["weft"], Hono: ["hono"], [BARE]: ["deno"] }, {
    Hono: 0.9,
  })
);
const socket = REQUESTS.map(([name, path]) =>
  httpRow(`socketEngine: ${name}`, path, {
    Weft: ["weft", "socket"],
    [NODE]: ["node"],
    ...path === "/text" && { "the same, making a `Request` and a `Response`": ["node", "web"] },
  }, {})
);

const HONO_NODE = "Hono's Node server";
const onNode = REQUESTS.map(([name, path]) =>
  httpRow(
    `socketEngine on Node: ${name}`,
    path,
    {
      Weft: ["weft", "socket"],
      [HONO_NODE]: ["hono", "node"],
    },
    {},
    "Node",
  )
);

/** The server may be slower than any client, so the cost is the client's CPU time. */
const transfer = (table: string, count: number, ...args: string[]) =>
  work("transfers.ts", table, count, {
    unit: "CPU time",
    args: async (cleanUp) => [await serveBodies(cleanUp), ...args],
  });

const WEB_WORKER = "a bare Web Worker";
const payload = (name: string, count: number, target: number, ...args: string[]) =>
  versus(`a task given ${name}`, work("payloads.mjs", "taskGiven", count, { args }), [
    WEB_WORKER,
    "piscina on Node",
  ], { targets: { [WEB_WORKER]: target } });
const SIZES = [["64 KiB", 2 ** 16, 2_000], ["1 MiB", 2 ** 20, 300], [
  "64 MiB",
  2 ** 26,
  10,
]] as const;
const payloads = [
  ...SIZES.flatMap(([name, bytes, count]) =>
    ["copied", "moved"].map((how) => payload(`${name}, ${how}`, count, 0.7, how, String(bytes)))
  ),
  payload("a 1 MB string", 300, 0.7, "string"),
  payload("10,000 records", 20, 0.5, "records"),
  payload("100,000 numbers", 30, 0.5, "numbers"),
];

// deno-fmt-ignore
export const rows: Row[] = [
  versus("start and join 100,000 fibers", spawning, ["bare async functions", "Effect", "Effection"], { targets: { "bare async functions": 0.5, Effect: 4 } }),
  versus("a value through a channel of 1", channel("1"), [STD_CHANNEL, "Effect's Queue", "two bare awaits"], { targets: { [STD_CHANNEL]: 0.6 } }),
  versus("a value through a channel of 128", channel("128"), [STD_CHANNEL, "Effect's Queue", "two bare awaits"], { targets: { [STD_CHANNEL]: 1 } }),
  versus("a value through a channel of 128, by `popMany`", { ...channel("128"), table: "manyValues" }, [STD_CHANNEL], { targets: { best: 2 } }),
  versus("100,000 small async calls, 16 at a time", work("calls.ts", "mapped", 100_000), ["p-map", POOLED_MAP], { targets: { "p-map": 0.6, [POOLED_MAP]: 2 } }),
  versus("a time limit around a call that is in time", work("calls.ts", "timeLimited", 200_000), ["`setTimeout` and `clearTimeout`"], { targets: { best: 2 } }),
  versus("opening and closing a scope", work("calls.ts", "scoped", 50_000, { args: releaseFolder }), ["Weft 0.1.0"], { targets: { best: 2 } }),
  versus("opening and closing a scope with 3 members", work("calls.ts", "scopedWithMembers", 20_000, { args: releaseFolder }), ["Weft 0.1.0"], { targets: { best: 2 } }),
  versus("a mutex with 100 contenders", mutex, ["async-sema", "async-mutex"], { targets: { "async-sema": 1 } }),
  versus("100,000 fibers sleeping at once", sleeping, ["`setTimeout` promises"], { targets: { best: 1 } }),
  versus("a million fibers parked on a channel", parked(1_000_000), ["bare promises"], { maxCost: 1024 }),
  versus("100,000 tiny tasks", tasks(100_000, "together"), POOLS, { targets: { best: 2 } }),
  versus("tiny tasks, one at a time", tasks(5_000, "in turn"), POOLS, { targets: { best: 2 } }),
  versus("tiny tasks, one at a time, on one core", { ...tasks(5_000, "in turn"), isOnOneCore: true }, ["piscina on Node"]),
  ...payloads,
  gzipRow,
  versus("uneven CPU-bound tasks on 2 workers", work("threads.ts", "unevenTasks", 200), ["one worker"], { targets: { best: 1.8 } }),
  versus("ThreadChannel, small values", work("threads.ts", "smallValues", 100_000), ["`postMessage`"], { targets: { best: 2 } }),
  versus("limiter in memory", work("limiters.ts", "inMemory", 1_000_000), [FLEXIBLE], { targets: { best: 3 } }),
  versus("limiter on Redis, 50 calls in flight", work("limiters.ts", "onRedis", 20_000, { args: redisUrl }), [FLEXIBLE], { targets: { best: 1 } }),
  versus("jobs on Redis, one at a time", jobs("throughput", 2_000, "1"), BULLMQ, { targets: { best: 1 } }),
  versus("jobs on Redis, 64 in flight", jobs("throughput", 10_000, "64"), BULLMQ, { targets: { best: 4 } }),
  versus("jobs on Redis, pick-up when idle", jobs("pickUp", 20), BULLMQ, { targets: { best: 1 } }),
  ...http,
  ...socket,
  ...onNode,
  streamRow("WebSocket echo", { kind: "websocket", clients: 50, messages: 1500 }, { Weft: ["weft"], [UPGRADE]: ["deno"], [LOOP]: ["deno", "loop"] }, { [UPGRADE]: 0.9 }),
  streamRow("SSE to 1,000 clients", { kind: "sse", clients: 1_000, messages: 80 }, { Weft: ["weft"], [BARE_STREAM]: ["deno"], [LOOP]: ["deno", "loop"] }, { [BARE_STREAM]: 0.9 }),
  versus("`httpRequest` of 100 MB", transfer("download", 2, "100000000"), ["`fetch`"], { targets: { best: 0.85 } }),
  versus("`httpRequest` of 100 B", transfer("download", 4_000, "100"), ["`fetch`"], { targets: { best: 0.85 } }),
  versus("reading multipart, 64 KiB parts", transfer("multipart", 2_000), ["meros"], { targets: { best: 2 } }),
  tenfold("start and join", spawning),
  tenfold("a channel of 1", channel("1")),
  tenfold("a channel of 128", channel("128")),
  tenfold("the mutex", mutex),
  tenfold("sleeping", sleeping),
  tenfold("parked, up to a million", parked(100_000)),
  tenfold("interrupting the waiters of one event, up to 100,000", work("fibers.ts", "interrupting", 10_000)),
];

const names = (rows: Row[]) => rows.map(({ name }) => name);

export const summaries: Summary[] = [
  { name: "HTTP: geometric mean", rows: names(http), peer: "Hono", target: 1 },
  { name: "HTTP: geometric mean", rows: names(http), peer: BARE, target: 0.9 },
  { name: "socketEngine: geometric mean", rows: names(socket), peer: NODE, target: 0.75 },
  { name: "socketEngine on Node: geometric mean", rows: names(onNode), peer: HONO_NODE, target: 1 },
];
