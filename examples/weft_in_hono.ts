// Weft's fibers inside a Hono app that has its own server.
//
//   deno run --allow-net examples/weft_in_hono.ts
import {
  mapConcurrent,
  Service,
  sleepFor,
  sseResponse,
  TimeoutError,
  withTimeout,
} from "@weft/weft";
import { Hono } from "npm:hono@5";

await using service = new Service();
const app = new Hono();

// With this, each request is a fiber of the service, so `dump()` shows it and `stop()` reaches it.
app.use((c, next) => service.execute({ name: `${c.req.method} ${c.req.path}` }, next).join());
app.onError((error, c) => c.text(error.name, error instanceof TimeoutError ? 504 : 500));

app.get("/squares", async (c) => {
  const slowSquare = (n: number) => sleepFor(10).then(() => n * n);
  return c.json(await Array.fromAsync(mapConcurrent([1, 2, 3, 4], slowSquare, { limit: 2 })));
});
app.get("/slow", (c) => withTimeout(20, () => sleepFor(60_000).then(() => c.text("At last"))));
app.get("/events", () => sseResponse((events) => events.send({ data: "Hello" })));

await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, app.fetch);
for (const path of ["/squares", "/slow", "/events"]) {
  const response = await fetch(`http://127.0.0.1:${server.addr.port}${path}`);
  console.log(response.status, (await response.text()).trim());
}
