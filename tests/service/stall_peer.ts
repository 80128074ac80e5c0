// The server that `event_loop_test.ts` runs on a thread of its own.
import { parentPort } from "node:worker_threads";
import { HttpServer, interval, Service, sleepFor } from "@weft/weft";
import { ANY_ENGINE } from "../support/http.ts";

const server = new HttpServer(new Service(), { port: 0, engine: ANY_ENGINE })
  .onWebSocket("/", async (socket) => {
    for await (const _ of interval(50)) await socket.sendString("tick");
  })
  .onHttpRequest("/", "GET", async () => {
    parentPort.postMessage("asked");
    await sleepFor(50);
    return new Response("answered");
  });
parentPort.postMessage((await server.ready).port);
