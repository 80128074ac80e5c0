// `fetch` decodes a gzip or Brotli body, but leaves the headers that describe the encoded one. Only
// a hidden mark says that it did, and `new Response(response.body, response)` loses that mark. So a
// fetched response gets true headers before anybody can copy it or send it on.
import { hasDecodedBody } from "../_internal/runtime/deno_response.ts";

const ENCODING_HEADERS = ["content-encoding", "content-length", "transfer-encoding"];

/**
 * Copies a response that came straight from `fetch`, unless its body is already being read. Any
 * other is returned as it is.
 */
export function forwardable(response: Response): Response {
  // A copy has its `type` as an own property.
  const isFetched = response.type === "basic" && !Object.hasOwn(response, "type");
  return isFetched && !response.bodyUsed && !response.body?.locked
    ? copyResponse(response)
    : response;
}

/** A copy whose headers can be changed, and describe the body that it has. */
export function copyResponse(response: Response, body: BodyInit | null = response.body): Response {
  const headers = new Headers(response.headers);
  if (body !== null && hasDecodedBody(response)) {
    for (const name of ENCODING_HEADERS) headers.delete(name);
  }
  // The constructor refuses a status over 599, which servers do send.
  const status = Math.min(response.status, 599);
  const copy = new Response(body, { status, statusText: response.statusText, headers });
  return response.type === "basic" ? withFetchFields(response, copy) : copy;
}

/** Gives `copy` and its clones the fields that only `fetch` can set, such as `url`. */
function withFetchFields(fetched: Response, copy: Response): Response {
  return Object.defineProperties(copy, {
    url: { value: fetched.url },
    redirected: { value: fetched.redirected },
    status: { value: fetched.status },
    type: { value: fetched.type },
    clone: { value: () => withFetchFields(fetched, Response.prototype.clone.call(copy)) },
  });
}
