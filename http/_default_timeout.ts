import type { WaitOptions } from "../service/_core/mod.ts";

/** Bounds a call whose options give no time. */
export const DEFAULT_TIMEOUT = 30_000;

export function withDefaultTimeout({ timeout, deadline, signal }: WaitOptions): WaitOptions {
  return {
    timeout: deadline === undefined ? timeout ?? DEFAULT_TIMEOUT : timeout,
    deadline,
    signal,
  };
}
