import { mismatch } from "../_internal/check.ts";

/** About 30 years in milliseconds, so that adding Redis's time still gives an exact integer. */
export const MAX_DURATION = 1e12;

export function checkDuration(action: string, name: string, value: number): void {
  if (typeof value === "number" && value > 0 && value <= MAX_DURATION) return;
  throw new RangeError(mismatch(action, name, "milliseconds, above 0 and at most 1e12", value));
}

/** As `checkDuration`, but a delay may be 0. */
export function checkDelay(action: string, name: string, delay: unknown): void {
  if (typeof delay === "number" && delay >= 0 && delay <= MAX_DURATION) return;
  throw new RangeError(mismatch(action, name, "milliseconds, from 0 to 1e12", delay));
}
