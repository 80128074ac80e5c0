import { statusResponse } from "../_responses.ts";

/** A `Request` cannot have these methods. */
const FORBIDDEN = /^(CONNECT|TRACE|TRACK)$/i;
/** A `Request` would turn these into upper case, although methods are case-sensitive. */
const NORMALIZED = /^(DELETE|GET|HEAD|OPTIONS|POST|PUT)$/i;

/** The answer to a method that no `Request` can have as it was sent. */
export function refuseMethod(method: string): Response | undefined {
  if (method === "GET" || method === "POST") return undefined;
  if (FORBIDDEN.test(method)) return statusResponse(501);
  if (!NORMALIZED.test(method) || method === method.toUpperCase()) return undefined;
  return statusResponse(400, undefined, "a method is written in upper case");
}
