// The attributes of a request's span, by OpenTelemetry's conventions for HTTP servers.
import type { ObservedRequest } from "../../service/_core/mod.ts";
import type { Attributes } from "./_api.ts";

const KNOWN_METHOD = /^(GET|POST|PUT|DELETE|HEAD|OPTIONS|PATCH|CONNECT|TRACE|QUERY)$/;
/** The names of credentials in a query. They include those of signed URLs in the conventions. */
const SECRET_NAME =
  /^(?:sig|key|jwt|auth|AWSAccessKeyId)$|(?:token|secret|password|signature|credential|api[-_]?key)$/i;

/** A client may invent any number of methods, so one counts only if it is standard or routed. */
export function methodOf({ method, routeMethod }: ObservedRequest): string {
  const isRouted = method === routeMethod && method !== "*";
  return isRouted || KNOWN_METHOD.test(method) ? method : "_OTHER";
}

export function spanName(method: string, route: string | undefined): string {
  const verb = method === "_OTHER" ? "HTTP" : method;
  return route === undefined ? verb : `${verb} ${route}`;
}

/** What Deno's own span has from its start. */
export function targetAttributes(request: ObservedRequest, url: URL | null): Attributes {
  const method = methodOf(request);
  const attributes: Attributes = { "http.request.method": method, "url.scheme": schemeOf(url) };
  if (method !== request.method) attributes["http.request.method_original"] = request.method;
  if (url !== null) attributes["url.path"] = url.pathname;
  if (url?.search) attributes["url.query"] = redact(url.search.slice(1));
  return attributes;
}

function redact(query: string): string {
  return query.split("&").map((pair) => {
    const [name] = pair.split("=", 1);
    return name !== pair && SECRET_NAME.test(name) ? `${name}=REDACTED` : pair;
  }).join("&");
}

/** The route and the two ends of the connection, which Deno's own span lacks. */
export function routeAttributes(request: ObservedRequest, url: URL | null): Attributes {
  const { route, remoteAddr } = request;
  const userAgent = request.headers.get("user-agent");
  const attributes: Attributes = {};
  if (route !== undefined) attributes["http.route"] = route;
  if (userAgent !== null) attributes["user_agent.original"] = userAgent;
  if (url !== null) {
    attributes["server.address"] = url.hostname.replace(/^\[|\]$/g, "");
    attributes["server.port"] = Number(url.port || (url.protocol === "https:" ? 443 : 80));
  }
  // A request that came by no socket has a stand-in for an address, with port 0.
  if (remoteAddr.port !== 0) {
    attributes["client.address"] = request.clientAddress;
    attributes["network.peer.address"] = remoteAddr.hostname;
    attributes["network.peer.port"] = remoteAddr.port;
  }
  return attributes;
}

export function schemeOf(url: URL | null): string {
  return url?.protocol === "https:" ? "https" : "http";
}
