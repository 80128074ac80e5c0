// Finds the client's address behind a trusted proxy.
//
//   deno run --allow-net examples/recipes/behind_proxy.ts
import { HttpServer, MemoryRateLimiter, rateLimit, Service } from "@weft/weft";

await using service = new Service();
const server = new HttpServer(service, { port: 0, trustedProxies: ["127.0.0.1"] });
server.use(rateLimit(new MemoryRateLimiter({ burst: 20, rate: 5 })));
server.onHttpRequest("/", "GET", (_request, _args, context) => new Response(context.clientAddress));

// The client made up the first address, and the proxy added the one that it saw.
const headers = { "x-forwarded-for": "198.51.100.1, 203.0.113.7" };
console.log(await (await fetch(await server.ready, { headers })).text());
