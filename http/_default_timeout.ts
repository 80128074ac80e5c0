import type { WaitOptions } from "../service/_core/mod.ts";

/** The timeout of a call whose options have neither `timeout` nor `deadline`. */
export const DEFAULT_TIMEOUT = 30_000;

export function withDefaultTimeout({ timeout, deadline, signal }: WaitOptions): WaitOptions {
  return {
    timeout: deadline === undefined ? timeout ?? DEFAULT_TIMEOUT : timeout,
    deadline,
    signal,
  };
}
