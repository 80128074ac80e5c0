// A Hono app mounted in a Weft server. Its handlers run as fibers, inside Weft's middleware and
// limits, and stop with the service.
//
//   deno run --allow-net examples/hono_in_weft.ts
import {
  HttpServer,
  MemoryRateLimiter,
  rateLimit,
  type RequestContext,
  Service,
  thisFiber,
} from "@weft/weft";
import { Hono } from "npm:hono@5";

// A mount leaves the URL as it is, so the app knows its prefix. Weft's context is its `env`.
const app = new Hono<{ Bindings: RequestContext }>().basePath("/shop");
app.get("/items/:id", (c) => {
  return c.json({
    id: c.req.param("id"),
    client: c.env.clientAddress,
    fiber: thisFiber.current?.name,
  });
});

await using service = new Service();
const server = new HttpServer(service, { port: 0 })
  .use(rateLimit(new MemoryRateLimiter({ burst: 20, rate: 5 })))
  .mount("/shop", app.fetch);

const response = await fetch(new URL("/shop/items/7", await server.ready));
console.log(await response.text(), response.headers.get("ratelimit-remaining"));
