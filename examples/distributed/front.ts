// Takes jobs over HTTP: `front.ts <redis url> [port]`. Several fronts share one rate limit.
import { HttpServer, rateLimit, Service } from "@weft/weft";
import { RedisRateLimiter } from "@weft/weft/rate-limit/redis";
import { connect, openJobs, resultKey } from "./shared.ts";

const MAX_LIMIT = 50_000_000;

const [redisUrl, port = "4005"] = Deno.args;
using client = await connect(redisUrl);
await using jobs = openJobs(client);
await using service = new Service({ stopOnSignals: true });

const server = new HttpServer(service, { port: Number(port) });
server.use(rateLimit(new RedisRateLimiter(client, { burst: 50, rate: 10, prefix: "primes:" })));

server.onHttpRequest("/primes/<int>", "POST", async (_request, [limit]) => {
  if (limit > MAX_LIMIT) return new Response(`The most is ${MAX_LIMIT}\n`, { status: 400 });
  const id = crypto.randomUUID();
  if (await jobs.push({ id, limit }, { timeout: 0 }) !== "success") {
    return new Response("The queue is full\n", { status: 503, headers: { "retry-after": "1" } });
  }
  return Response.json({ result: `/results/${id}` }, { status: 202 });
});

server.onHttpRequest("/results/<string>", "GET", async (_request, [id]) => {
  const result = await client.get(resultKey(id));
  if (result === null) return new Response("Not done yet, or unknown\n", { status: 404 });
  return new Response(result, { headers: { "content-type": "application/json" } });
});

server.onHttpRequest("/stats", "GET", async () => Response.json(await jobs.stats()));

const url = await server.ready;
console.log(`Listening on ${url}\nTry: curl -X POST ${url}primes/1000000`);
await service.run();
