// The server that `http_test.ts` loads. It has a process of its own, so that its memory and its
// open files are its alone.
import process from "node:process";
import { Broadcast, HttpServer, Service, sseResponse, streamResponse } from "@weft/weft";
import { ENGINES } from "../support/http.ts";
import { heapUsed } from "../support/mod.ts";

const BLOCK = new Uint8Array(64 * 1024);
const service = new Service({ onError: (error) => console.log(`failed: ${error}`) });
const news = new Broadcast(1);
let peak = 0;
const sample = () => peak = Math.max(peak, Deno.memoryUsage().rss);
const sampler = setInterval(sample, 10);

const server = new HttpServer(service, { port: 0, engine: ENGINES[Deno.args[0]] })
  .onHttpRequest("/stats", "GET", async () => {
    const heap = await heapUsed();
    return Response.json({
      fibers: service.size - 1,
      heap,
      rss: Deno.memoryUsage().rss,
      peak: sample(),
    });
  })
  .onHttpRequest(
    "/upload",
    "POST",
    async (request) => Response.json((await request.bytes()).length),
  )
  .onHttpRequest("/events", "GET", () =>
    sseResponse(async (events) => {
      using subscription = news.subscribe();
      await events.send({ data: "hello" });
      for await (const data of subscription) await events.send({ data });
    }))
  .onWebSocket("/echo", async (socket) => {
    while (true) await socket.sendString(await socket.getString());
  })
  .onHttpRequest("/flood", "GET", () =>
    streamResponse(async (out) => {
      while (true) await out.write(BLOCK);
    }))
  .onWebSocket("/flood", async (socket) => {
    while (true) await socket.sendBytes(BLOCK);
  });

let stoppedAt;
let cpuBefore;
Deno.addSignalListener("SIGINT", () => {
  stoppedAt = performance.now();
  cpuBefore = process.cpuUsage();
  service.stop({ timeout: 30_000 });
});
console.log(`${await server.ready}`);
await service.run();
clearInterval(sampler);
const { user, system } = process.cpuUsage(cpuBefore);
console.log(
  JSON.stringify([performance.now() - stoppedAt, (user + system) / 1000].map(Math.round)),
);
