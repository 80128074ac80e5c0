// Streams a job's results to any number of clients, however late each one connects.
//
//   deno run --allow-net examples/recipes/progress.ts
import { connectSse, HttpServer, Service, sleepFor, sseResponse, Watch } from "@weft/weft";

await using service = new Service();
const results: string[] = [];
const count = new Watch(0);
let isDone = false;

service.execute(async function job() {
  try {
    for (const name of ["one", "two", "three"]) {
      await sleepFor(10);
      count.set(results.push(`Finished ${name}`));
    }
  } finally {
    isDone = true;
    count.close();
  }
});

const server = new HttpServer(service, { port: 0 });
server.onHttpRequest("/progress", "GET", (request) => {
  let sent = Math.max(0, parseInt(request.headers.get("last-event-id") ?? "") || 0);
  // A client reconnects whenever a stream ends, and only a 204 tells it not to.
  if (isDone && sent >= results.length) return new Response(null, { status: 204 });
  return sseResponse(async (events) => {
    using updates = count.subscribe();
    for await (const ready of updates) {
      while (sent < ready) await events.send({ data: results[sent++], id: `${sent}` });
    }
  });
});

await using events = await connectSse(new URL("/progress", await server.ready));
for await (const { data } of events) console.log(data);
