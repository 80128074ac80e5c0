import { hasBody } from "../../_internal/runtime/response.ts";
import { copyResponse } from "../_fetched_response.ts";

/**
 * The response with these headers set on it. They replace its own, except that Set-Cookie and Vary
 * add to them. A fetched response must have been made `forwardable`.
 */
export function withHeaders(response: Response, added: Headers): Response {
  // A response with no body may be immutable, or kept and returned again for another user.
  if (!hasBody(response)) response = copyResponse(response);
  const { headers } = response;
  for (const [name, value] of added) {
    if (name === "set-cookie" || name === "vary") headers.append(name, value);
    else headers.set(name, value);
  }
  return response;
}
