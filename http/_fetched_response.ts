// `fetch` decodes a gzip or Brotli body, but leaves the headers that describe the encoded one. Only
// a hidden mark says that it did, and `new Response(response.body, response)` loses that mark. So a
// fetched response gets true headers before anybody can copy it or send it on.
import { createResponse, hasDecodedBody, isFetched } from "../_internal/runtime/response.ts";
import { isToken } from "./_check.ts";

const ENCODING_HEADERS = ["content-encoding", "content-length", "transfer-encoding"];
/** These, and any that Connection names, are about the connection to the upstream (RFC 9110). */
const HOP_BY_HOP = ["connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"];

/**
 * Makes a response that came straight from `fetch` fit to be sent on, unless its body is already
 * being read. Any other is returned as it is.
 */
export function forwardable(response: Response): Response {
  // A copy has its `type` as an own property.
  if (!isFetched(response) || Object.hasOwn(response, "type")) return response;
  if (response.bodyUsed || response.body?.locked) return response;
  const copy = copyResponse(response);
  const named = copy.headers.get("connection")?.split(",").map((name) => name.trim()) ?? [];
  for (const name of [...HOP_BY_HOP, ...named.filter(isToken)]) copy.headers.delete(name);
  return copy;
}

/** A copy whose headers can be changed, and describe the body that it has. */
export function copyResponse(response: Response, body: BodyInit | null = response.body): Response {
  const { status, statusText, headers } = response;
  const copy = createResponse(body, { status, statusText, headers });
  if (body !== null && hasDecodedBody(response)) {
    for (const name of ENCODING_HEADERS) copy.headers.delete(name);
  }
  return isFetched(response) ? withFetchFields(response, copy) : copy;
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
