// Server-sent events in both directions. The server hangs up after every third event, and the
// client goes on where it was by way of Last-Event-ID.
//
//   deno run --allow-net examples/sse.ts
import { connectSse, HttpServer, Service, sleepFor, sseResponse } from "@weft/weft";

const LAST = 7;

await using service = new Service();
const server = new HttpServer(service, { port: 0 });
server.onHttpRequest("/ticks", "GET", (request) => {
  const seen = Number(request.headers.get("last-event-id")) || 0;
  // 204 tells a client not to come back.
  if (seen >= LAST) return new Response(null, { status: 204 });
  console.log(`server: sending from ${seen + 1}`);
  return sseResponse(async (events) => {
    await events.send({ retry: 50 });
    for (let n = seen + 1; n <= Math.min(seen + 3, LAST); n++) {
      await sleepFor(20);
      await events.send({ event: "tick", id: `${n}`, data: JSON.stringify({ n }) });
    }
  }, { heartbeat: 5000 });
});

await using ticks = await connectSse(new URL("/ticks", await server.ready));
for await (const { event, data } of ticks) console.log(`client: ${event} ${data}`);
