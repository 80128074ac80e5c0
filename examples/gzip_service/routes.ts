import {
  type HttpServer,
  MemoryRateLimiter,
  rateLimit,
  type Service,
  sleepFor,
  sseResponse,
  streamResponse,
  TimeoutError,
} from "@weft/weft";
import { inspector } from "@weft/weft/inspect";
import type { Job } from "./job.ts";
import { type Jobs, MAX_UPLOAD } from "./jobs.ts";

const PAGE = [
  ["/", "index.html", "text/html"],
  ["/app.js", "app.js", "text/javascript"],
  ["/style.css", "style.css", "text/css"],
];

const refuse = (status: number, error: string, headers?: HeadersInit) =>
  Response.json({ error }, { status, headers });

export function addRoutes(server: HttpServer, service: Service, jobs: Jobs): void {
  const withJob = (handler: (job: Job) => Response) => (_request: Request, [id]: [string]) =>
    jobs.all.has(id) ? handler(jobs.all.get(id)!) : refuse(404, "No such job; it may have expired");

  server.group("/jobs")
    .use(rateLimit(new MemoryRateLimiter({ burst: 40, rate: 4 })))
    .onHttpRequest("/", "POST", (it) => upload(jobs, it), { requestBodyLimit: MAX_UPLOAD });
  server
    .mount("/weft", inspector(service))
    .onHttpRequest("/jobs/<string>/events", "GET", withJob(events))
    .onHttpRequest("/jobs/<string>/result", "GET", withJob(result))
    .onHttpRequest("/jobs/<string>", "DELETE", withJob((job) => cancel(jobs, job)))
    .onWebSocket("/status", async (socket) => {
      while (true) {
        const { size, lowerBound, upperBound, isFull } = jobs.queue;
        const queue = { size, lowerBound, upperBound, isFull };
        await socket.sendString(JSON.stringify({ queue, ...service.stats() }));
        await sleepFor(200);
      }
    }, { messageLimit: 1024 });

  for (const [path, file, type] of PAGE) {
    const body = Deno.readFileSync(new URL(`./page/${file}`, import.meta.url));
    const headers = {
      "content-type": `${type}; charset=utf-8`,
      "content-security-policy": "default-src 'self'; img-src data:",
    };
    server.onHttpRequest(path, "GET", () => new Response(body, { headers }));
  }
}

async function upload(jobs: Jobs, request: Request): Promise<Response> {
  const size = Number(request.headers.get("content-length") ?? MAX_UPLOAD);
  try {
    const job = await jobs.add(size, request.body!);
    if (job !== undefined) return Response.json({ id: job.id }, { status: 202 });
    return refuse(503, "The queue is full; try again shortly", { "retry-after": "1" });
  } catch (error) {
    if (error instanceof TimeoutError) return refuse(408, "The upload took too long");
    throw error;
  }
}

function events(job: Job): Response {
  return sseResponse(async (events) => {
    const send = (event: string, data: object) =>
      events.send({ event, data: JSON.stringify(data) });
    using progress = job.progress.subscribe();
    for await (const done of progress) await send("progress", { done, total: job.total });
    const { event, ...data } = job.outcome!;
    await send(event, data);
  });
}

function result({ outcome, members }: Job): Response {
  if (outcome === undefined) return refuse(409, "The job is not done; follow its events");
  if (outcome.event === "failed") return refuse(410, `The job failed: ${outcome.error}`);
  const headers = { "content-type": "application/gzip", "content-length": `${outcome.size}` };
  return streamResponse(async (out) => {
    for (const member of members) await out.write(member);
  }, { headers });
}

/** A job that is cancelled stays, so that its events can say so. One that had ended is removed. */
function cancel(jobs: Jobs, job: Job): Response {
  if (job.outcome === undefined) job.cancel();
  else jobs.remove(job);
  return new Response(null, { status: 204 });
}
