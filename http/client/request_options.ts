import type { WaitOptions } from "../../service/_core/mod.ts";

/** The options of `fetch`, and those that every client of Weft adds. */
export interface HttpRequestOptions extends Omit<RequestInit, "signal">, WaitOptions {
  /** PEM certificates to trust as well as the usual ones. */
  caCerts?: string[];
  /** On Deno, a `Deno.HttpClient` in the place of `caCerts`. It stays the caller's to close. */
  client?: Disposable & { close(): void };
}
