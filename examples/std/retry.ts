// Retries a request with @std/async. An AbortSignal is all that connects the two libraries.

import { retry } from "@std/async";
import { httpRequest, interruptible } from "@weft/weft";

/** Tries up to three times, and for at most `timeout` milliseconds in all. */
export function fetchText(url: URL, timeout: number): Promise<string> {
  return interruptible((signal) =>
    retry(async () => {
      const reply = await httpRequest(url, { signal });
      if (!reply.ok) throw new Error(`${url} answered ${reply.status}`);
      return reply.text();
    }, { maxAttempts: 3, minTimeout: 100, signal }), { timeout });
}
