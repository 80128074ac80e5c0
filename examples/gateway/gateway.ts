import {
  connectSse,
  HttpError,
  type HttpServer,
  MemoryRateLimiter,
  rateLimit,
  readJson,
  ResponseError,
  type Semaphore,
  sseResponse,
  TimeoutError,
} from "@weft/weft";

export interface GatewayOptions {
  /** It answers a POST of JSON with server-sent events. */
  upstream: URL;
  /** One permit for each call that the upstream may have open. */
  calls: Semaphore;
  /** How many requests may wait for a permit. Further ones are turned away at once. */
  maxWaiting: number;
  /** The user that each API key belongs to. */
  users: Map<string, string>;
}

/**
 * It is returned, and not thrown as an HttpError, because shedding load is no failure to report.
 */
const busy = () =>
  new Response("The upstream is busy", { status: 503, headers: { "retry-after": "1" } });

export function addGateway(server: HttpServer, options: GatewayOptions): void {
  const { upstream, calls, maxWaiting, users } = options;

  function userOf(request: Request): string {
    const user = users.get(request.headers.get("x-api-key") ?? "");
    if (user === undefined) throw new HttpError(401, "Send a valid X-Api-Key");
    return user;
  }

  server.group("/v1")
    .use(rateLimit(new MemoryRateLimiter({ burst: 10, rate: 1 }), { key: userOf }))
    .onHttpRequest("/answers", "POST", async (request, _args, { defer, signal }) => {
      const body = JSON.stringify(await readJson(request));
      if (calls.waiting >= maxWaiting) return busy();
      // The signal takes a client that leaves out of the queue, and later cancels its upstream
      // call.
      const permit = await calls.guard({ signal, timeout: 10_000 }).catch((error) => {
        if (!(error instanceof TimeoutError)) throw error;
      });
      if (!permit) return busy();
      // The permit is needed until the last event has gone, which is long after this handler
      // returns.
      defer(() => permit[Symbol.dispose]());

      const headers = { "content-type": "application/json" };
      const init = { method: "POST", headers, body, signal, reconnect: false, idleTimeout: 60_000 };
      const events = await connectSse(upstream, init).catch(passOn);
      defer(() => events.close());
      return sseResponse(async (out) => {
        for await (const event of events) await out.send(event);
      });
    });
}

/** Gives the client the upstream's own refusal, or says why there was none. */
function passOn(cause: unknown): never {
  if (cause instanceof ResponseError && cause.status >= 400 && cause.status <= 599) {
    const headers = [...cause.headers].filter(([name]) =>
      /^(content-type|retry-after)$/.test(name)
    );
    throw new HttpError(cause.status, cause.body, { headers, cause });
  }
  if (cause instanceof TimeoutError) throw new HttpError(504, undefined, { cause });
  // `fetch` throws a TypeError when it cannot reach the upstream.
  if (cause instanceof TypeError || cause instanceof ResponseError) {
    throw new HttpError(502, undefined, { cause });
  }
  throw cause;
}
