import {
  getCurrentService,
  HttpError,
  type HttpServer,
  MemoryRateLimiter,
  rateLimit,
  sleepFor,
  sseResponse,
  streamResponse,
  type WebSocketConnection,
} from "@weft/weft";
import { readBlocks } from "./blocks.ts";
import type { Job } from "./job.ts";
import { type Jobs, MAX_UPLOAD } from "./jobs.ts";

const PAGE = [
  ["/", "index.html", "text/html"],
  ["/app.js", "app.js", "text/javascript"],
  ["/style.css", "style.css", "text/css"],
];

export function addRoutes(server: HttpServer, jobs: Jobs): void {
  const limit = rateLimit(new MemoryRateLimiter({ burst: 40, rate: 4 }));
  const withJob = (handler: (job: Job) => Response) => (_request: Request, [id]: [string]) => {
    if (!jobs.all.has(id)) throw new HttpError(404, "No such job; it may have expired");
    return handler(jobs.all.get(id)!);
  };

  server
    .use((request, context, next) =>
      request.method === "POST" ? limit(request, context, next) : next()
    )
    .onHttpRequest("/jobs", "POST", (request) => upload(jobs, request), {
      requestBodyLimit: MAX_UPLOAD,
    })
    .onHttpRequest("/jobs/<string>/events", "GET", withJob(events))
    .onHttpRequest("/jobs/<string>/result", "GET", withJob(result))
    .onHttpRequest("/jobs/<string>", "DELETE", withJob((job) => cancel(jobs, job)))
    .onWebSocket("/status", (socket) => sendStatus(socket, jobs), { messageLimit: 1024 });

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
  const job = await jobs.add(size, readBlocks(request.body));
  if (job !== undefined) return Response.json({ id: job.id }, { status: 202 });
  const headers = { "retry-after": "1" };
  return new Response("The queue is full; try again shortly", { status: 503, headers });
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
  if (outcome === undefined) throw new HttpError(409, "The job is not done; follow its events");
  if (outcome.event === "failed") throw new HttpError(410, `The job failed: ${outcome.error}`);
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

async function sendStatus(socket: WebSocketConnection, jobs: Jobs): Promise<void> {
  while (true) {
    const { size, lowerBound, upperBound, isFull } = jobs.queue;
    const queue = { size, lowerBound, upperBound, isFull };
    const fibers = getCurrentService().dump().slice(0, 1000);
    await socket.sendString(JSON.stringify({ queue, fibers }));
    await sleepFor(200);
  }
}
