// A server for `deno serve`, which owns the port. With --parallel, each thread runs this module.
//
//   deno serve --parallel examples/deno_serve.ts
import { HttpServer, interval, Service, sseResponse } from "@weft/weft";

// On SIGTERM Deno waits for the open responses, and this ends those that would go on for ever.
const service = new Service({ stopOnSignals: true });
const server = new HttpServer(service, { listen: false });
const instance = crypto.randomUUID();

server
  .onHttpRequest(
    "/",
    "GET",
    (_request, _args, { clientAddress }) => Response.json({ clientAddress, instance }),
  )
  .onHttpRequest("/clock", "GET", () =>
    sseResponse(async (events) => {
      for await (const time of interval(1000)) {
        await events.send({ data: new Date(time).toISOString() });
      }
    }))
  .onWebSocket("/echo", async (socket) => {
    while (true) await socket.sendString(await socket.getString());
  });

export default server satisfies Deno.ServeDefaultExport;
