// What `instrument()` costs, in CPU time of the whole process: `deno run -A bench/telemetry.ts`.
// Each set-up has a process of its own, and they take turns. It needs `wrk`.
import process from "node:process";
import * as api from "npm:@opentelemetry/api@1.10.0";
import { HttpServer, MemoryRateLimiter, Service } from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { instrument } from "@weft/weft/otel";

const ROUNDS = 7;
const SET_UPS = {
  "nothing": { exports: false, instruments: false },
  "instrument(), no provider": { exports: false, instruments: true },
  "OTEL_DENO": { exports: true, instruments: false },
  "OTEL_DENO and instrument()": { exports: true, instruments: true },
};

/** The measured process. It prints the URLs of its two servers. */
async function contend(instruments: boolean): Promise<void> {
  const service = new Service({ workers: 1 });
  if (instruments) instrument(service, api);
  const limiter = new MemoryRateLimiter({ burst: 1, rate: 0.001 });
  let operations = 0;
  const urls = [undefined, socketEngine].map((engine) =>
    new HttpServer(service, { port: 0, engine })
      .onHttpRequest("/users/<int>", "GET", () => {
        operations++;
        return Promise.resolve(new Response("user"));
      })
      .onHttpRequest("/tasks", "GET", async () => {
        for (let batch = 0; batch < 20; batch++, operations += 500) {
          await Promise.all(Array.from({ length: 500 }, (_, i) => service.async((n) => n, i)));
        }
        return new Response();
      })
      .onHttpRequest("/refusals", "GET", () => {
        for (let i = 0; i < 200_000; i++, operations++) limiter.decide("key");
        return new Response();
      })
      .onHttpRequest("/usage", "GET", () => {
        const { user, system } = process.cpuUsage();
        return Response.json({ cpu: user + system, operations });
      }).ready
  );
  console.log(JSON.stringify(await Promise.all(urls)));
}

const get = async (base: string, path: string) => await (await fetch(base + path)).text();
const wrk = (base: string) =>
  new Deno.Command("wrk", { args: ["-t1", "-c32", "-d1s", `${base}users/7`] }).output();
const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

const WORK: Record<string, (urls: string[]) => Promise<unknown>> = {
  "a request, default engine": ([url]) => wrk(url),
  "a request, socketEngine": ([, url]) => wrk(url),
  "a task": ([url]) => get(url, "tasks"),
  "a refusal": ([url]) => get(url, "refusals"),
  "a second of idling": () => pause(1000),
};

async function start(name: keyof typeof SET_UPS, endpoint: string) {
  const inherited = Object.entries(Deno.env.toObject()).filter(([key]) => !/^OTEL_/.test(key));
  const exporting = {
    OTEL_DENO: "true",
    OTEL_EXPORTER_OTLP_ENDPOINT: endpoint,
    // A span that is dropped would cost less than one that is exported.
    OTEL_BSP_MAX_QUEUE_SIZE: "200000",
    OTEL_BSP_SCHEDULE_DELAY: "100",
  };
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", import.meta.filename!, name],
    stdout: "piped",
    clearEnv: true,
    env: { ...Object.fromEntries(inherited), ...SET_UPS[name].exports && exporting },
  }).spawn();
  const { value } = await child.stdout.pipeThrough(new TextDecoderStream()).getReader().read();
  return { name, child, urls: JSON.parse(value!) as string[] };
}

/** Microseconds for one operation, its export included. */
async function measure(urls: string[], work: (urls: string[]) => Promise<unknown>) {
  const before = JSON.parse(await get(urls[0], "usage"));
  await work(urls);
  const hasWorked = JSON.parse(await get(urls[0], "usage")).operations > before.operations;
  if (hasWorked) await pause(300);
  const after = JSON.parse(await get(urls[0], "usage"));
  return (after.cpu - before.cpu) / (after.operations - before.operations || 1);
}

async function compare(): Promise<void> {
  const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using collector = Deno.serve(address, async (it) => (await it.bytes(), new Response()));
  const endpoint = `http://127.0.0.1:${collector.addr.port}`;
  const names = Object.keys(SET_UPS) as (keyof typeof SET_UPS)[];
  const contenders = await Promise.all(names.map((name) => start(name, endpoint)));
  const table: Record<string, Record<string, string>> = {};
  try {
    for (const [label, work] of Object.entries(WORK)) {
      const costs = contenders.map((): number[] => []);
      for (let round = 0; round <= ROUNDS; round++) {
        for (const [i, { urls }] of contenders.entries()) costs[i].push(await measure(urls, work));
      }
      // The first round only warms up.
      const medians = costs.map((all) => all.slice(1).sort((a, b) => a - b)[ROUNDS >> 1]);
      table[label] = Object.fromEntries(names.map((it, i) => [it, `${medians[i].toFixed(2)} µs`]));
    }
  } finally {
    for (const { child } of contenders) child.kill();
  }
  console.table(table);
}

const [setUp] = Deno.args as (keyof typeof SET_UPS)[];
await (setUp === undefined ? compare() : contend(SET_UPS[setUp].instruments));
