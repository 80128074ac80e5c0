import type { Exchange } from "../engine/_driver.ts";
import type { Match, Routable, Router } from "./_router.ts";

/**
 * The route in a group that a CORS preflight asks about. The preflight goes through that group's
 * middleware, and not to another route that merely takes every method, such as a mount at "/".
 * `match` is what the router has found for the OPTIONS request itself.
 */
export function routeOfPreflight<R extends Routable & { readonly groups: unknown[] }>(
  router: Router<R>,
  { request, url }: Exchange,
  match: Match<R>,
): R | undefined {
  if (match.route?.method === "OPTIONS" || !URL.canParse(url)) return undefined;
  const method = request.headers.get("access-control-request-method")?.toUpperCase();
  if (method === undefined) return undefined;
  const { route } = router.find(method, url, { isUpgrade: false });
  return route !== match.route && route?.groups.length ? route : undefined;
}
