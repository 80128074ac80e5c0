import { mismatch } from "../../_internal/check.ts";
import { deno, RUNTIME } from "../../_internal/runtime/host.ts";
import { checkCaCerts } from "../_check.ts";
import type { HttpRequestOptions } from "./request_options.ts";

/** Refuses arguments that `fetch` would silently accept, or refuse without naming the remedy. */
export function checkRequest(action: string, url: unknown, options: HttpRequestOptions): void {
  if (!(url instanceof URL) && !(typeof url === "string" && URL.canParse(url))) {
    throw new TypeError(mismatch(action, "url", 'absolute, such as "http://host/path"', url));
  }
  checkCaCerts(action, options.caCerts);
  if (options.client !== undefined && deno === undefined) {
    throw new TypeError(
      `Cannot ${action} with a client: ${RUNTIME} has no Deno.HttpClient; use caCerts`,
    );
  }
  if (options.caCerts !== undefined && options.client !== undefined) {
    throw new TypeError(`Cannot ${action} with both caCerts and client: give them to the client`);
  }
}
