import { Broadcast, HttpServer, Service, sleepFor, sseResponse } from "@weft/weft";
import {
  ADDED_HEADER,
  DELAY,
  eventData,
  inFlight,
  item,
  json,
  REFUSED_HEADER,
  RESOURCES,
  TEXT,
} from "./workload.ts";

export default async function (engineName?: string): Promise<number> {
  const engine = engineName === "socket"
    ? (await import("@weft/weft/http/socket")).socketEngine
    : undefined;
  const server = new HttpServer(new Service(), { port: 0, engine });
  server.onHttpRequest("/text", "GET", () => new Response(TEXT));
  server.onHttpRequest("/json", "GET", () => Response.json(json()));
  server.onHttpRequest("/echo", "POST", async (request) => new Response(await request.bytes()));
  server.onHttpRequest("/delay", "GET", async () => {
    await sleepFor(DELAY);
    return new Response(TEXT);
  });
  for (const resource of RESOURCES) {
    server.onHttpRequest(
      `/api/${resource}/<string>/<int>` as "/<string>/<int>",
      "GET",
      (_request, [name, id]) => new Response(item(resource, name, id)),
    );
  }

  server.group("/layered")
    .use(async (_request, _context, next) => {
      inFlight.count++;
      try {
        return await next();
      } finally {
        inFlight.count--;
      }
    })
    .use(async (_request, _context, next) => {
      const response = await next();
      response.headers.set(...ADDED_HEADER);
      return response;
    })
    .use((request, _context, next) =>
      request.headers.get(REFUSED_HEADER) ? new Response(null, { status: 403 }) : next()
    )
    .onHttpRequest("/text", "GET", () => new Response(TEXT));

  server.onWebSocket("/socket", async (socket) => {
    while (true) await socket.sendString(await socket.getString());
  });

  const ticks = new Broadcast<string>(16);
  server.onHttpRequest("/events", "GET", () =>
    sseResponse(async (events) => {
      using subscriber = ticks.subscribe();
      await events.send({ data: "hello" });
      for await (const data of subscriber) await events.send({ data });
    }));
  server.onHttpRequest("/tick/<int>", "GET", (_request, [n]) => {
    ticks.push(eventData(n));
    return new Response(TEXT);
  });
  return Number((await server.ready).port);
}
