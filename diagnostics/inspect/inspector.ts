// The handler cannot know under which prefix it is mounted. So every path is the page, and the page
// asks its own URL for data: `?view=samples` is a stream of events for the plots, and `?view=fibers`
// the tree.
import { checkFunction, checkObject } from "../../_internal/check.ts";
import type { RequestContext } from "../../http/server/types.ts";
import { sseResponse } from "../../http/streaming/sse_response.ts";
import { type Service, serviceCoreOf } from "../../service/service.ts";
import { refusalOf } from "./_access.ts";
import { pageResponse } from "./_page/mod.ts";
import { Recorder } from "./_recorder.ts";
import { parseQuery, takeSnapshot } from "./_snapshot.ts";

/** Options for {@linkcode inspector}. */
export interface InspectorOptions {
  /**
   * Decides who may see the page, in place of all the default checks. Anything but `true` is a 403.
   * By default a client must be on loopback, come through no proxy, and send no foreign Host or
   * Origin.
   */
  allow?: (request: Request, context: RequestContext) => boolean | Promise<boolean>;
}

/** The most pages that are served at one time. */
const MAX_PAGES = 8;

const HEADERS = {
  "cache-control": "no-store",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

function refuse(status: number, reason: string, headers?: Record<string, string>): Response {
  return new Response(`${reason}\n`, { status, headers: { ...HEADERS, ...headers } });
}

function busy(): Response {
  const reason = `Cannot serve more than ${MAX_PAGES} inspector pages at once: close one`;
  return refuse(503, reason, { "retry-after": "1" });
}

/**
 * A handler that serves a live page of the service, under any prefix. It only reads, and does
 * nothing while no page is open. Stacks, waiting times, stalls and deadlocks need the service's
 * `diagnostics` option.
 *
 * ```ts
 * import { HttpServer, Service } from "@weft/weft";
 * import { inspector } from "@weft/weft/inspect";
 *
 * await using service = new Service({ diagnostics: true });
 * const server = new HttpServer(service, { port: 0 }).mount("/weft", inspector(service));
 * console.log(`Open ${await server.ready}weft`);
 * ```
 */
export function inspector(
  service: Service,
  options: InspectorOptions = {},
): (request: Request, context: RequestContext) => Promise<Response> {
  const action = "create an inspector";
  const core = serviceCoreOf(service, action);
  checkObject(action, "options", options, "{ allow }");
  const { allow } = options;
  if (allow !== undefined) checkFunction(action, "allow", allow);
  const recorder = new Recorder(core);
  let snapshots = 0;

  function samples(): Response {
    if (recorder.followers.size >= MAX_PAGES) return busy();
    return sseResponse(async (events) => {
      // Requests that came together have all passed the test above.
      if (recorder.followers.size >= MAX_PAGES) return;
      await recorder.follow((batch) => events.send({ data: JSON.stringify(batch) }));
    }, { headers: HEADERS });
  }

  async function fibers(params: URLSearchParams): Promise<Response> {
    const query = parseQuery(params);
    if (typeof query === "string") return refuse(400, query);
    if (snapshots >= MAX_PAGES) return busy();
    snapshots++;
    try {
      const snapshot = await takeSnapshot(core, query, recorder.followers);
      return Response.json(snapshot, { headers: HEADERS });
    } finally {
      snapshots--;
    }
  }

  return async (request, context) => {
    const refusal = allow === undefined
      ? refusalOf(request, context?.remoteAddr)
      : await allow(request, context) === true
      ? undefined
      : "Forbidden";
    if (refusal !== undefined) return refuse(403, refusal);
    if (request.method !== "GET" && request.method !== "HEAD") {
      return refuse(405, "The inspector only reads: use GET", { allow: "GET, HEAD" });
    }
    recorder.ignoreRoute(context?.route);
    const params = new URL(request.url).searchParams;
    const view = params.get("view");
    if (view === null) return await pageResponse(HEADERS);
    if (view === "samples") return samples();
    if (view === "fibers") return await fibers(params);
    return refuse(404, 'Cannot inspect: view must be "samples" or "fibers"');
  };
}
