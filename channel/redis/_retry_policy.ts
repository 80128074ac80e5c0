import { checkFunction, checkInteger, show } from "../../_internal/check.ts";
import { checkDelay, MAX_DURATION } from "../../_redis/durations.ts";
import type { WaitOptions } from "../../service/_core/mod.ts";

const ACTION = "consume";
const DEFAULT_MAX_ATTEMPTS = 5;
/** A dead letter keeps this many characters of its error. */
const MAX_ERROR_LENGTH = 4096;

/** Pushes a dead letter. `carrier` is the trace context of the value's own push. */
export type PushLetter = (
  letter: { value: unknown; error: string; attempts: number },
  carrier: string | undefined,
  options: WaitOptions,
) => Promise<"success" | "closed" | "timeout">;

/** Half a second after the first attempt, and twice as long after each further one, up to 60 s. */
const defaultBackoff = (attempt: number) => Math.min(500 * 2 ** (attempt - 1), 60_000);

/** What becomes of a job that fails. */
export class RetryPolicy {
  readonly #backoff: (attempt: number) => number;
  readonly maxAttempts: number;
  readonly pushLetter: PushLetter | undefined;

  constructor(
    options: { backoff?: (attempt: number) => number; maxAttempts?: number },
    pushLetter: PushLetter | undefined,
  ) {
    const { backoff = defaultBackoff, maxAttempts } = options;
    checkFunction(ACTION, "backoff", backoff);
    if (maxAttempts !== undefined) checkInteger(ACTION, "maxAttempts", maxAttempts, 1);
    if (maxAttempts !== undefined && pushLetter === undefined) {
      throw new TypeError(
        `Cannot ${ACTION}: maxAttempts needs a deadLetter channel, so that no job is dropped`,
      );
    }
    this.#backoff = backoff;
    this.maxAttempts = maxAttempts ?? (pushLetter === undefined ? Infinity : DEFAULT_MAX_ATTEMPTS);
    this.pushLetter = pushLetter;
  }

  /** A `backoff` that fails is reported, and the default takes its place. */
  delayAfter(attempt: number, report: (error: unknown) => void): number {
    try {
      const delay = this.#backoff(attempt);
      // A doubling with no cap gets there in time, and means "not for a long while".
      const capped = typeof delay === "number" ? Math.min(delay, MAX_DURATION) : delay;
      checkDelay(ACTION, "the result of backoff", capped);
      return capped;
    } catch (error) {
      report(error);
      return defaultBackoff(attempt);
    }
  }
}

/** The `error` of a dead letter. */
export function describeError(error: unknown): string {
  const text = error instanceof Error
    ? `${error.name}: ${error.message}`
    : typeof error === "string"
    ? error
    : show(error);
  return text.slice(0, MAX_ERROR_LENGTH);
}
