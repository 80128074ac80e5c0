// Prints the figures of docs/diagnostics.md. Each run has a process of its own, because Deno never
// takes promise hooks out again.
import assert from "node:assert/strict";
import { range, runScript } from "../support/mod.ts";

const PROGRAM = `
  import process from "node:process";
  import { HttpServer, Mutex, Service, sleepFor, UnboundedChannel } from "@weft/weft";

  const service = new Service({ diagnostics: DIAGNOSTICS });
  const figures = {};
  const many = (count, body) => Array.from({ length: count }, () => service.execute(body));
  const cpu = () => Object.values(process.cpuUsage()).reduce((a, b) => a + b);
  async function time(name, count, work) {
    await work(count / 2);
    const began = cpu();
    await work(count);
    figures[name + " (µs)"] = (cpu() - began) / count;
  }

  await time("start and join a fiber", 40_000, async (count) => {
    for (let n = 0; n < count; n += 1000) {
      for (const fiber of many(1000, async () => await null)) await fiber.join();
    }
  });
  await time("hand a mutex over", 100_000, async (count) => {
    const mutex = new Mutex();
    await mutex.lock();
    const fibers = many(100, async () => {
      for (let n = 0; n < count; n += 100) await mutex.lock(), mutex.unlock();
    });
    while (service.stats().fibers.ready > 0) await sleepFor(1);
    mutex.unlock();
    await Promise.all(fibers);
  });
  const server = new HttpServer(service, { listen: false })
    .onHttpRequest("/", "POST", async (request) => Response.json(await request.json()));
  await time("echo JSON through server.fetch", 10_000, async (count) => {
    for (let n = 0; n < count; n++) {
      const request = new Request("http://localhost/", { method: "POST", body: "{}" });
      await (await server.fetch(request)).json();
    }
  });
  const awaits = async (count) => {
    for (let n = 0, done = Promise.resolve(); n < count; n++) await done;
  };
  await time("await in a fiber", 400_000, (count) => service.execute(awaits, count));
  await time("await outside any fiber", 2_000_000, awaits);

  const heap = () => (gc(), gc(), process.memoryUsage().heapUsed);
  const [channel, before] = [new UnboundedChannel(), heap()];
  const body = async () => void await channel.pop();
  for (let n = 0; n < 50_000; n++) service.execute(body);
  await service.execute(() => {});
  figures["a parked fiber (bytes)"] = (heap() - before) / 50_000;
  channel.close();
  service.stop();
  console.log(JSON.stringify(figures));
`;

Deno.test("what diagnostics cost, off and on", async () => {
  const runs = { false: [], "{ stallAfter: Infinity }": [] };
  for (const _ of range(3)) {
    for (const [option, results] of Object.entries(runs)) {
      const source = PROGRAM.replace("DIAGNOSTICS", option);
      const flags = ["--v8-flags=--expose-gc"];
      const { stdout, stderr } = await runScript(source, flags, { limit: 180_000 });
      assert.equal(stderr, "");
      results.push(JSON.parse(stdout));
    }
  }
  const medians = (name) =>
    Object.values(runs).map((all) => all.map((it) => it[name]).sort((a, b) => a - b)[1]);
  for (const name of Object.keys(runs.false[0])) {
    const [off, on] = medians(name).map((it) => Number(it.toPrecision(3)));
    console.log(`${name}: ${off} off, ${on} on`);
  }
  const [off, on] = medians("a parked fiber (bytes)");
  assert.ok(off <= 1024 && on <= 4096);
});
