import { checkInteger, checkObject, mismatch } from "../../_internal/check.ts";
import { isToken } from "../_check.ts";
import type { RequestContext } from "../server/types.ts";

const ACTION = "allow cross-origin requests";
const DEFAULT_METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"];
/** The origin of a scheme that the URL standard does not know, as of an app or an extension. */
const OTHER_ORIGIN = /^(?!https?:)[a-z][a-z\d+.-]*:\/\/[^\s/?#*]+$/;

/**
 * Middleware that lets pages of other origins call the server, by the Fetch standard. It answers
 * preflights itself, and its headers go out on errors too. Add it before middleware that may refuse
 * a request, because a preflight has no credentials.
 *
 * - `origin` is `"*"`, one origin such as `"https://app.example"`, several, or a test.
 * - `methods` are by default GET, HEAD, POST, PUT, PATCH and DELETE.
 * - `headers` are those that a page may send: by default, any that it asks for.
 * - `exposeHeaders` are those that a page may read, besides the few that it always can.
 * - `credentials` allows cookies. It cannot be combined with `"*"`.
 * - `maxAge` is the time in seconds for which a browser may keep a preflight's answer.
 *
 * ```ts
 * import { cors, HttpServer, Service } from "@weft/weft";
 *
 * await using service = new Service();
 * const server = new HttpServer(service, { listen: false });
 * server.use(cors({ origin: "https://app.example", credentials: true, maxAge: 600 }));
 * ```
 */
export function cors(options: {
  origin: string | string[] | ((origin: string) => boolean);
  methods?: string[];
  headers?: string[];
  exposeHeaders?: string[];
  credentials?: boolean;
  maxAge?: number;
}): (
  request: Request,
  context: RequestContext,
  next: () => Promise<Response>,
) => Response | Promise<Response> {
  checkObject(ACTION, "options", options, '{ origin: "https://app.example" }');
  const { origin, credentials = false, maxAge } = options;
  if (typeof credentials !== "boolean") {
    throw new TypeError(mismatch(ACTION, "credentials", "true or false", credentials));
  }
  if (maxAge !== undefined) checkInteger(ACTION, "maxAge", maxAge, 0);
  const isAllowed = originTest(origin, credentials);
  const methods = nameList("methods", options.methods ?? DEFAULT_METHODS, credentials)!
    .toUpperCase();
  const headers = nameList("headers", options.headers, credentials);
  const exposed = nameList("exposeHeaders", options.exposeHeaders, credentials);

  return (request, { responseHeaders: out }, next) => {
    const from = request.headers.get("origin");
    const isPreflight = request.method === "OPTIONS" && from !== null &&
      request.headers.has("access-control-request-method");
    // Also without an Origin, or a cache could give this response to a page that needs another.
    if (isAllowed !== undefined) out.append("vary", "Origin");
    if (isAllowed === undefined || (from !== null && isAllowed(from))) {
      out.set("access-control-allow-origin", isAllowed === undefined ? "*" : from!);
      if (credentials) out.set("access-control-allow-credentials", "true");
      if (isPreflight) allowPreflight(request, out);
      else if (exposed) out.set("access-control-expose-headers", exposed);
    }
    return isPreflight ? new Response(null, { status: 204 }) : next();
  };

  function allowPreflight(request: Request, out: Headers): void {
    const allowed = headers ?? request.headers.get("access-control-request-headers");
    if (headers === undefined) out.append("vary", "Access-Control-Request-Headers");
    if (allowed) out.set("access-control-allow-headers", allowed);
    if (methods) out.set("access-control-allow-methods", methods);
    if (maxAge !== undefined) out.set("access-control-max-age", String(maxAge));
  }
}

/** Tells whether an origin is allowed. It is undefined if all are. */
function originTest(origin: unknown, credentials: boolean): ((it: string) => boolean) | undefined {
  if (typeof origin === "function") {
    return (it) => {
      const answer = origin(it);
      // A promise would count as a yes for every origin.
      if (!(answer instanceof Promise)) return Boolean(answer);
      throw new TypeError(mismatch(ACTION, "the result of origin", "true or false", answer));
    };
  }
  const origins: unknown[] = Array.isArray(origin) ? origin : [origin];
  for (const it of origins) {
    if (it === "*" || it === "null" || (typeof it === "string" && isOrigin(it))) continue;
    const expected = 'as a browser sends it, such as "https://app.example", or "*" or a function';
    throw new TypeError(mismatch(ACTION, "origin", expected, it));
  }
  const allowed = new Set(origins);
  if (!allowed.has("*")) return (it) => allowed.has(it);
  if (credentials) throw wildcardWithCredentials("origin");
}

function isOrigin(text: string): boolean {
  return OTHER_ORIGIN.test(text) || (URL.parse(text)?.origin === text && !text.includes("*"));
}

/** Checks a list of methods or header names, and joins it for a header. */
function nameList(option: string, names: unknown, credentials: boolean): string | undefined {
  if (names === undefined) return undefined;
  if (!Array.isArray(names) || !names.every(isToken)) {
    throw new TypeError(mismatch(ACTION, option, "an array with one name in each item", names));
  }
  if (credentials && names.includes("*")) throw wildcardWithCredentials(option);
  return names.join(", ");
}

function wildcardWithCredentials(option: string): TypeError {
  return new TypeError(
    `Cannot ${ACTION}: browsers do not honour "*" together with credentials; ` +
      `list what is allowed in ${option}`,
  );
}
