import { checkFunction, mismatch } from "../../_internal/check.ts";
import type { RateDecision, RateLimiter } from "../../rate_limit/rate_limiter.ts";
import { statusResponse } from "../_responses.ts";
import type { HttpContext, Middleware } from "../server/types.ts";

/** Options for {@linkcode rateLimit}. */
export interface RateLimitOptions {
  /** Names the budget that a request draws on. Default: the client's address. */
  key?: (request: Request, context: HttpContext) => string;
}

/**
 * Middleware that answers 429 with `Retry-After` when the limiter refuses. Every response gets
 * `RateLimit-Limit`, `RateLimit-Remaining` and `RateLimit-Reset` (seconds until the budget is
 * full). A refusal that carries `storeError` is not the client's doing, and is a 503 with
 * `Retry-After`.
 *
 * ```ts
 * import { HttpServer, MemoryRateLimiter, rateLimit, Service } from "@weft/weft";
 *
 * await using service = new Service();
 * const server = new HttpServer(service, { port: 0 });
 * server.use(rateLimit(new MemoryRateLimiter({ burst: 20, rate: 5 })));
 * ```
 */
export function rateLimit(limiter: RateLimiter, options: RateLimitOptions = {}): Middleware {
  const action = "limit the rate";
  const { key: keyOf = (_request, context) => context.remoteAddr.hostname } = options;
  checkFunction(action, "limiter.decide", limiter?.decide);
  checkFunction(action, "key", keyOf);
  return async (request, context, next) => {
    const key = keyOf(request, context);
    if (typeof key !== "string") throw new TypeError(mismatch(action, "the key", "a string", key));
    const decision = await limiter.decide(key);
    const response = decision.granted
      ? await next()
      : statusResponse(decision.storeError === undefined ? 429 : 503);
    try {
      return withRateHeaders(response, limiter, decision);
    } catch {
      // The headers of a redirect or of a fetched response cannot be changed.
      return withRateHeaders(new Response(response.body, response), limiter, decision);
    }
  };
}

function withRateHeaders(
  response: Response,
  { burst, rate }: RateLimiter,
  decision: RateDecision,
): Response {
  const { headers } = response;
  const remaining = Math.floor(decision.remaining);
  // Of several limiters, the client is told of the one that it will meet first.
  if (Number(headers.get("ratelimit-remaining") ?? Infinity) <= remaining) return response;
  headers.set("ratelimit-limit", String(burst));
  headers.set("ratelimit-remaining", String(remaining));
  setSeconds(headers, "ratelimit-reset", (burst - remaining) / rate);
  if (!decision.granted) {
    setSeconds(headers, "retry-after", Math.max(1, decision.retryAfter / 1000));
  }
  return response;
}

/** A budget that never refills has no time to name. */
function setSeconds(headers: Headers, name: string, seconds: number): void {
  if (seconds <= Number.MAX_SAFE_INTEGER) headers.set(name, String(Math.ceil(seconds)));
}
