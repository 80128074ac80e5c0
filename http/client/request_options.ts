import type { WaitOptions } from "../../service/wait_options.ts";

/** The options of `fetch`, and those that every client of Weft adds. */
export interface HttpRequestOptions extends Omit<RequestInit, "signal">, WaitOptions {
  /** PEM certificates to trust as well as the usual ones. */
  caCerts?: string[];
}
