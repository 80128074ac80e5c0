import { type Args, canonical, join, type Pattern, split, upperCaseEscapes } from "./_pattern.ts";

export interface Routable {
  readonly pattern: Pattern;
  /** The method in upper case, or "*" for any. */
  readonly method: string;
  readonly kind: "http" | "websocket" | "raw";
}

/**
 * A route with its arguments. `url` is set if the request escaped some of the route's own text. It
 * has the route's spelling, and middleware must see that: `/%61dmin` would pass a check for
 * `/admin`.
 */
interface Found<R> {
  route: R;
  args: Args;
  url?: string;
}

/** The route, or why there is none. */
export type Match<R> =
  | Found<R>
  | { route: undefined; status: 400 | 404 | 405 | 426; allow?: string; url?: undefined };

/** A path's segments, and the routes that they could match. */
interface Lookup {
  readonly segments: string[];
  readonly candidates: number[];
}

/** A node in the trie of path segments. It holds routes by index, and a lower index wins. */
class TrieNode {
  readonly byText = new Map<string, TrieNode>();
  tagged: TrieNode | undefined;
  readonly exact: number[] = [];
  readonly openEnded: number[] = [];

  /** Adds every route that the segments from `depth` on could match. */
  collect(segments: string[], depth: number, found: number[]): void {
    if (this.openEnded.length > 0) insertAll(found, this.openEnded);
    if (depth === segments.length) return insertAll(found, this.exact);
    // The size is checked first, because a lookup in an empty map would still hash the segment.
    if (this.byText.size > 0) this.byText.get(segments[depth])?.collect(segments, depth + 1, found);
    this.tagged?.collect(segments, depth + 1, found);
  }
}

function insertAll(sorted: number[], values: number[]): void {
  for (const value of values) {
    let at = sorted.length;
    for (; at > 0 && sorted[at - 1] > value; at--) sorted[at] = sorted[at - 1];
    sorted[at] = value;
  }
}

/** A path that the URL parser would leave as it is: no dot segment, and nothing to escape. */
const PLAIN_PATH = /(?:\/(?!\.)[\w\-.~!$&'()*+,;=:@]*){1,64}(?=\?|$)/y;

/** Finds the first route that matches, in a time that does not grow with the other routes. */
export class Router<R extends Routable> {
  readonly #routes: R[] = [];
  readonly #root = new TrieNode();
  /**
   * The last origin that parsed. Nearly every request has the same one, and can skip the parser.
   */
  #origin = "http://localhost";

  /** Whether some route has an escape that a request may leave out. */
  #hasEscapes = false;

  /** Caches the lookup for each path that has matched a route with no arguments. */
  readonly #fixed = new Map<string, Lookup>();

  add(route: R): void {
    let node = this.#root;
    for (const segment of route.pattern.segments) {
      const text = typeof segment === "string" ? canonical(segment) : undefined;
      if (text !== undefined && text !== segment) this.#hasEscapes = true;
      if (text === undefined) node = node.tagged ??= new TrieNode();
      else if (node.byText.has(text)) node = node.byText.get(text)!;
      else node.byText.set(text, node = new TrieNode());
    }
    (route.pattern.isOpenEnded ? node.openEnded : node.exact).push(this.#routes.length);
    this.#routes.push(route);
    this.#fixed.clear();
  }

  /** Finds a request's route. `request.isUpgrade` is read only if a WebSocket route matches. */
  find(method: string, url: string, request: { readonly isUpgrade: boolean }): Match<R> {
    try {
      const path = this.#pathOf(url);
      const match = this.#find(method, path, request);
      const isPlain = !this.#hasEscapes && !path.includes("%");
      return isPlain || !("args" in match) ? match : respelled(match, url, path);
    } catch {
      // Only a bad URL or a bad escape throws.
      return { route: undefined, status: 400 };
    }
  }

  /** Returns the path as `context.url` has it, so that middleware and routes never disagree. */
  #pathOf(url: string): string {
    const start = PLAIN_PATH.lastIndex = this.#origin.length;
    if (url.slice(0, start) === this.#origin && PLAIN_PATH.test(url)) {
      return url.slice(start, PLAIN_PATH.lastIndex);
    }
    const { origin, pathname } = new URL(url);
    this.#origin = origin;
    decodeURIComponent(pathname);
    return upperCaseEscapes(pathname);
  }

  #find(method: string, path: string, request: { readonly isUpgrade: boolean }): Match<R> {
    const known = this.#fixed.get(path);
    const lookup = known ?? this.#lookUp(path);
    const { segments, candidates } = lookup;
    const mayDiffer = this.#hasEscapes || path.includes("%");
    let first: Found<R> | undefined;
    let others: R[] | undefined;
    for (const index of candidates) {
      const route = this.#routes[index];
      // A later route beats an earlier match only if it is a WebSocket route, or HEAD against GET.
      const isPreferred = route.kind === "websocket" ||
        (route.method === "HEAD" && first?.route.method === "GET");
      if (first !== undefined && !isPreferred) continue;
      const args = route.pattern.match(
        path,
        mayDiffer ? route.pattern.respell(segments) : segments,
      );
      if (args === undefined) continue;
      if (route.kind === "websocket") {
        if (method === "GET" && request.isUpgrade) return { route, args };
      } else if (accepts(route.method, method)) {
        first = { route, args };
        continue;
      }
      (others ??= []).push(route);
    }
    if (first === undefined) return explainMiss(method, others ?? []);
    // Such a route has two paths with no escapes, with and without a trailing slash, so the cache
    // is bounded.
    if (known === undefined && first.route.pattern.isFixed && !path.includes("%")) {
      this.#fixed.set(path, lookup);
    }
    return first;
  }

  #lookUp(path: string): Lookup {
    const segments = split(path);
    const candidates: number[] = [];
    this.#root.collect(path.includes("%") ? segments.map(canonical) : segments, 0, candidates);
    return { segments, candidates };
  }
}

/** Adds the URL in the route's spelling to a match, if the request has another. */
function respelled<R extends Routable>(match: Found<R>, sent: string, path: string): Found<R> {
  const segments = split(path);
  const spelled = match.route.pattern.respell(segments);
  if (spelled.every((segment, index) => segment === segments[index])) return match;
  const url = new URL(sent);
  url.pathname = join(spelled, path);
  return { ...match, url: url.href };
}

export function asksForWebSocket(upgradeHeader: string | null | undefined): boolean {
  return upgradeHeader?.toLowerCase() === "websocket";
}

function accepts(wanted: string, method: string): boolean {
  return wanted === method || wanted === "*" || (wanted === "GET" && method === "HEAD");
}

/** Why none of the routes for a path took the request. */
function explainMiss(method: string, routes: Routable[]): Match<never> {
  if (routes.length === 0) return { route: undefined, status: 404 };
  const sockets = routes.filter((route) => route.kind === "websocket").length;
  if (sockets === routes.length || (sockets > 0 && accepts("GET", method))) {
    return { route: undefined, status: 426 };
  }
  const methods = routes.flatMap(({ method }) => method === "GET" ? ["GET", "HEAD"] : method);
  return { route: undefined, status: 405, allow: [...new Set(methods)].join(", ") };
}
