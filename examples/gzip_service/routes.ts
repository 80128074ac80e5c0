import {
  type HttpServer,
  interruptible,
  MemoryRateLimiter,
  rateLimit,
  type Service,
  sleepFor,
  sseResponse,
  streamResponse,
  TimeoutError,
  type WebSocketConnection,
} from "@weft/weft";
import { readBlocks } from "./blocks.ts";
import type { Job } from "./job.ts";
import { type Jobs, MAX_UPLOAD } from "./jobs.ts";

const UPLOAD_TIMEOUT = 5 * 60_000;
const PAGE = [
  ["/", "index.html", "text/html"],
  ["/app.js", "app.js", "text/javascript"],
  ["/style.css", "style.css", "text/css"],
];

const refuse = (status: number, error: string, headers?: HeadersInit) =>
  Response.json({ error }, { status, headers });

export function addRoutes(server: HttpServer, service: Service, jobs: Jobs): void {
  const limit = rateLimit(new MemoryRateLimiter({ burst: 40, rate: 4 }));
  const withJob = (handler: (job: Job) => Response) => (_request: Request, [id]: [string]) => {
    const job = jobs.get(id);
    return job === undefined ? refuse(404, "No such job; it may have expired") : handler(job);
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
    .onWebSocket("/status", (socket) => sendStatus(socket, service, jobs), { messageLimit: 1024 });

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
  const read = () => interruptible(() => readBlocks(request.body), { timeout: UPLOAD_TIMEOUT });
  try {
    const job = await jobs.add(size, read);
    if (job !== undefined) return Response.json({ id: job.id }, { status: 202 });
    return refuse(503, "The queue is full; try again shortly", { "retry-after": "1" });
  } catch (error) {
    if (error instanceof TimeoutError) return refuse(408, "The upload took too long");
    throw error;
  }
}

function events(job: Job): Response {
  return sseResponse(async (events) => {
    for await (const { event, ...data } of job.events()) {
      await events.send({ event, data: JSON.stringify(data) });
    }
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

async function sendStatus(
  socket: WebSocketConnection,
  service: Service,
  jobs: Jobs,
): Promise<void> {
  while (true) {
    const { size, lowerBound, upperBound, isFull } = jobs.queue;
    const queue = { size, lowerBound, upperBound, isFull };
    await socket.sendString(JSON.stringify({ queue, fibers: service.dump().slice(0, 1000) }));
    await sleepFor(200);
  }
}
