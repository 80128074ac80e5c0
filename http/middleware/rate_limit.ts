import { checkFunction, mismatch } from "../../_internal/check.ts";
import type { RateDecision, RateLimiter } from "../../rate_limit/rate_limiter.ts";
import { copyResponse, forwardable } from "../_fetched_response.ts";
import { formatIp, isIpv4, networkOf, parseIp } from "../_ip_address.ts";
import { statusResponse } from "../_responses.ts";
import type { HttpContext, Middleware, RequestContext } from "../server/types.ts";

/** Options for {@linkcode rateLimit}. */
export interface RateLimitOptions {
  /**
   * Names the budget that a request draws on. Default: `context.clientAddress`, with all of an IPv6
   * /64 as one client.
   */
  key?: (request: Request, context: RequestContext) => string | Promise<string>;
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
  const { key: keyOf = clientKey } = options;
  checkFunction(action, "limiter.decide", limiter?.decide);
  checkFunction(action, "key", keyOf);
  return async (request, context: HttpContext & Partial<RequestContext>, next) => {
    let key = keyOf(request, context as RequestContext);
    if (typeof key !== "string") key = await key;
    if (typeof key !== "string") throw new TypeError(mismatch(action, "the key", "a string", key));
    const decision = await limiter.decide(key);
    let response;
    try {
      response = decision.granted
        ? forwardable(await next())
        : statusResponse(decision.storeError === undefined ? 429 : 503);
    } catch (error) {
      // The answer to the error is made further out, and gets its headers from the context.
      const headers = context.responseHeaders;
      if (headers instanceof Headers) setRateHeaders(headers, limiter, decision);
      throw error;
    }
    try {
      setRateHeaders(response.headers, limiter, decision);
    } catch {
      // The headers of a redirect cannot be changed.
      response = copyResponse(response);
      setRateHeaders(response.headers, limiter, decision);
    }
    return response;
  };
}

/** One subscriber usually has a whole IPv6 /64, and could take a new address for each request. */
function clientKey(_request: Request, context: HttpContext & Partial<RequestContext>): string {
  const text = context.clientAddress ?? context.remoteAddr.hostname;
  const address = text.includes(":") ? parseIp(text) : undefined;
  if (address === undefined) return text;
  return isIpv4(address) ? formatIp(address) : `${formatIp(networkOf(address, 64))}/64`;
}

function setRateHeaders(
  headers: Headers,
  { burst, rate }: RateLimiter,
  decision: RateDecision,
): void {
  const remaining = Math.floor(decision.remaining);
  // Of several limiters, the client is told of the one that it will meet first.
  if (Number(headers.get("ratelimit-remaining") ?? Infinity) <= remaining) return;
  headers.set("ratelimit-limit", String(burst));
  headers.set("ratelimit-remaining", String(remaining));
  setSeconds(headers, "ratelimit-reset", (burst - remaining) / rate);
  if (!decision.granted) {
    setSeconds(headers, "retry-after", Math.max(1, decision.retryAfter / 1000));
  }
}

/** A budget that never refills has no time to name. */
function setSeconds(headers: Headers, name: string, seconds: number): void {
  if (seconds <= Number.MAX_SAFE_INTEGER) headers.set(name, String(Math.ceil(seconds)));
}
