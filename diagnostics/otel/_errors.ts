// How a failure and an interruption show on a span.
import { FiberInterruptedError, isOnly } from "../../service/_core/mod.ts";
import { type Span, STATUS_ERROR } from "./_api.ts";

/** Marks work that was cut short. It is no error, and must not look like success either. */
export const INTERRUPTED = { "weft.interrupted": true };

/** A message may quote a whole body, and a collector refuses a batch that is too large. */
const MAX_TEXT = 16_384;

/** What a span and a metric say of an error. */
export interface Failure {
  readonly type: string;
  readonly message?: string;
}

export function isInterruption(error: unknown): boolean {
  return isOnly((it) => it instanceof FiberInterruptedError, error);
}

/** Adds the `exception` event. Unlike the API's `recordException`, it takes any thrown value. */
export function recordException(span: Span, error: unknown): Failure {
  const isError = error instanceof Error;
  const type = isError ? typeOf(error) : "_OTHER";
  const message = textOf(isError ? error.message : error);
  span.addEvent("exception", {
    "exception.type": type,
    "exception.message": message,
    ...(isError && error.stack !== undefined && { "exception.stacktrace": stackOf(error) }),
  });
  return { type, message };
}

export function markFailed(span: Span, { type, message }: Failure): void {
  span.setAttributes({ "error.type": type });
  span.setStatus({ code: STATUS_ERROR, message });
}

/** Records how a task, push or job threw. Returns the `error.type`, or undefined if interrupted. */
export function recordThrow(span: Span, error: unknown): string | undefined {
  if (isInterruption(error)) return void span.setAttributes(INTERRUPTED);
  const failure = recordException(span, error);
  markFailed(span, failure);
  return failure.type;
}

/** Many subclasses of Error do not set a name of their own. */
function typeOf(error: Error): string {
  return textOf(error.name === "Error" && error.constructor?.name || error.name);
}

/** The frames come after the message, so a long message is shortened first. */
function stackOf({ stack, message }: Error): string {
  const text = String(stack);
  return textOf(
    text.length > MAX_TEXT ? text.replace(message, () => textOf(message, 1_024)) : text,
  );
}

function textOf(value: unknown, limit: number = MAX_TEXT): string {
  let text;
  try {
    text = String(value);
  } catch {
    return "a value that has no text";
  }
  return text.length > limit ? `${text.slice(0, limit).toWellFormed()}…` : text;
}
