// The server of the HTTP soak. It keeps one process and one service through all its restarts, so
// that whatever a request or a closed server leaves behind adds up.
import process from "node:process";
import {
  HttpServer,
  MemoryRateLimiter,
  rateLimit,
  Semaphore,
  Service,
  sleepFor,
  sseResponse,
  streamResponse,
} from "@weft/weft";
import { takeOrders } from "../http/limited_process.ts";
import { ENGINES } from "../support/http.ts";
import { heapUsed } from "../support/mod.ts";
import { BLOCK, MAX_REQUESTS, MEGABYTE, PERMITS, STALL_TIMEOUT } from "./http_settings.ts";

const [label, upstream] = Deno.args;
const WHOLE = new Uint8Array(MEGABYTE).map((_, index) => BLOCK[index % BLOCK.length]);

class PlannedError extends Error {}

/** How many errors `onError` got, by cause. One that has no known cause is listed in full. */
const errors = {};
let thrown = 0;
const defers = { added: 0, ran: 0, repeated: 0, incomplete: 0 };
const service = new Service({ onError });
const semaphore = new Semaphore(PERMITS);
const limit = rateLimit(new MemoryRateLimiter({ burst: 3, rate: 1.5 }));
// Idle connections in a pool would blur the count of descriptors.
const client = Deno.createHttpClient({ poolMaxIdlePerHost: 0 });
let server;

function onError(error) {
  const text = Deno.inspect(error);
  let cause = text;
  if (error instanceof PlannedError) cause = "planned";
  else if (/^Cannot accept connections: .* limit on open files/.test(error.message)) {
    cause = "limit";
  } else if (text.includes(upstream) && /too many open files/i.test(text)) cause = "fetch at limit";
  errors[cause] = (errors[cause] ?? 0) + 1;
}

function fail() {
  thrown++;
  throw new PlannedError();
}

function deferCounted(context, fn) {
  let runs = 0;
  defers.added++;
  context.defer(async (outcome) => {
    await fn(outcome);
    defers[++runs === 1 ? "ran" : "repeated"]++;
  });
}

async function holdPermit(_request, context, next) {
  deferCounted(context, ({ isComplete }) => defers.incomplete += +!isComplete);
  await semaphore.acquire({ signal: context.signal });
  deferCounted(context, async () => {
    await sleepFor(1);
    semaphore.release();
  });
  return next();
}

function download(_request, [form, megabytes, pause]) {
  if (form === "bytes") return new Response(WHOLE);
  const length = megabytes * MEGABYTE;
  return streamResponse(async (out) => {
    for (let sent = 0; sent < length; sent += BLOCK.length) {
      if (form === "failing" && sent === length / 2) fail();
      await out.write(BLOCK);
      if (pause > 0) await sleepFor(pause);
    }
  }, {
    headers: form === "sized" ? { "content-length": `${length}` } : {},
    onStop: form === "finishing" ? "finish" : undefined,
  });
}

async function listen(port) {
  const options = { maxRequests: MAX_REQUESTS, stallTimeout: STALL_TIMEOUT };
  server = new HttpServer(service, { ...options, port, engine: ENGINES[label] })
    .use(holdPermit)
    .use((request, context, next) =>
      context.route === "/proxy/<string>" ? limit(request, context, next) : next()
    )
    .onHttpRequest("/hello/<int>", "GET", (_request, [n]) => new Response(`hello ${n}.`))
    .onHttpRequest("/slow/<int>", "GET", async (_request, [ms], { signal }) => {
      await sleepFor(ms, { signal });
      return new Response("slept");
    })
    .onHttpRequest("/throw/now", "GET", fail)
    .onHttpRequest("/throw/later", "GET", () => sleepFor(5).then(fail))
    .onHttpRequest("/upload", "POST", async (it) => Response.json((await it.bytes()).length))
    .onHttpRequest("/download/<string>/<int>/<int>", "GET", download)
    .onHttpRequest(
      "/proxy/<string>",
      "GET",
      (_request, [form], { signal }) => fetch(`${upstream}/${form}`, { client, signal }),
    )
    .onHttpRequest("/events", "GET", () =>
      sseResponse(async (events) => {
        for (let n = 0;; n++) {
          await events.send({ data: `${n}` });
          await sleepFor(50);
        }
      }))
    .onWebSocket("/echo", async (socket) => {
      for await (const message of socket) await socket.sendString(message);
    }, { idleTimeout: 2 * STALL_TIMEOUT });
  return Number((await server.ready).port);
}

const state = () => ({ fibers: service.size, free: semaphore.available, defers, thrown, errors });

await takeOrders({
  listen,
  state,
  async restart(port, timeout) {
    await server.close({ timeout });
    await listen(port);
  },
  async measure() {
    const heap = await heapUsed();
    const { rss, external } = Deno.memoryUsage();
    const { user, system } = process.cpuUsage();
    return { heap, external, rss, cpu: (user + system) / 1000 };
  },
  async stop() {
    service.stop();
    await service.run();
    return state();
  },
});
