// What the HTTP code needs to know of a `Response` and its public API does not tell. Each runtime
// has a file with the same functions, which `deno_response.ts` documents.
import * as onBun from "./bun_response.ts";
import * as onDeno from "./deno_response.ts";
import { IS_BUN, IS_NODE } from "./host.ts";
import * as onNode from "./node_response.ts";

export type { StaticBody } from "./deno_response.ts";

const own: typeof onDeno = IS_NODE ? onNode : IS_BUN ? onBun : onDeno;

export const {
  hasBody,
  hasDecodedBody,
  hasScriptedBody,
  responseOwning,
  streamedBodyOf,
  takeStaticBody,
} = own;

/** Only Node needs it, since on the others `takeStaticBody` finds a body that is in memory. */
export const lookAhead: typeof onNode.lookAhead | undefined = IS_NODE
  ? onNode.lookAhead
  : undefined;

/** Whether `fetch` made the response. Node calls one "cors" after a redirect to another origin. */
export function isFetched({ type }: Response): boolean {
  return type === "basic" || type === "cors";
}

/**
 * A response with any status that a server may send. The constructor refuses one over 599, and on
 * Node 101 too, so such a status is laid over another.
 */
export function createResponse(body: BodyInit | null, init: ResponseInit): Response {
  const { status = 200 } = init;
  if (status < 600 && !(IS_NODE && status === 101)) return new Response(body, init);
  const response = new Response(body, { ...init, status: 599 });
  return Object.defineProperty(response, "status", { value: status });
}
