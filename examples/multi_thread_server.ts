// One port, served from every core, with one rate limit for all of them. Linux only.
//
//   deno run --allow-net --allow-read --unstable-net examples/multi_thread_server.ts [--port N]
import { parseArgs } from "node:util";
import {
  getThreadId,
  HttpServer,
  rateLimit,
  Service,
  startThreads,
  ThreadRateLimiter,
} from "@weft/weft";

/** Runs on each thread. The kernel spreads the connections over the servers. */
export default function serve(
  service: Service,
  port: number,
  limiter: ThreadRateLimiter,
): Promise<URL> {
  return new HttpServer(service, { port, reusePort: true })
    .use(rateLimit(limiter))
    .onHttpRequest("/", "GET", () => new Response(`Hello from thread ${getThreadId()}\n`))
    .ready;
}

if (import.meta.main) {
  const { values } = parseArgs({ options: { port: { type: "string", default: "4004" } } });
  await using service = new Service();
  Deno.addSignalListener("SIGINT", () => service.stop());

  // Each client may send 100 requests at once, and then one a second.
  const limiter = new ThreadRateLimiter({ burst: 100, rate: 1 });
  // This thread goes first, so that the others know the port even if it was 0.
  const url = await serve(service, Number(values.port), limiter);
  const threads = await startThreads(service, import.meta.url, {
    count: Math.max(1, navigator.hardwareConcurrency - 1),
    args: [Number(url.port || 80), limiter],
  });
  console.log(`Listening on ${url} with ${threads.size + 1} threads`);
  await service.run();
}
