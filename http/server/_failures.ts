// Turns what a handler or middleware threw into a response, and reports it where that is due.
import { type FiberCore, isInterruptionOf, isOnly } from "../../service/_core/mod.ts";
import { statusResponse } from "../_responses.ts";
import { HttpError } from "../http_error.ts";

/** `askOnError` calls the server's `onError`, if it has one. This never rejects. */
export async function answerFailure(
  error: unknown,
  fiber: FiberCore,
  askOnError: (() => Promise<Response>) | undefined,
): Promise<Response> {
  if (askOnError !== undefined && httpErrorIn(error) === undefined) {
    try {
      return await askOnError();
    } catch (second) {
      if (httpErrorIn(second) !== undefined) error = second;
      else if (second !== error && !isInterruptionOf(fiber, second)) {
        fiber.service.report(second, fiber);
      }
    }
  }
  const httpError = httpErrorIn(error);
  if (httpError === undefined || httpError.status >= 500) fiber.service.report(error, fiber);
  if (httpError === undefined) return statusResponse(500);
  const { status, message, headers } = httpError;
  return new Response(status === 304 ? null : message, { status, headers });
}

/**
 * The HttpError that was thrown. If a scope has gathered several and nothing else, it is the one
 * with the highest status, so that a failure of the server's is not hidden by one of the client's.
 */
function httpErrorIn(thrown: unknown): HttpError | undefined {
  const found: HttpError[] = [];
  if (!isOnly((it) => it instanceof HttpError && found.push(it) > 0, thrown)) return undefined;
  return found.reduce((worst, it) => it.status > worst.status ? it : worst);
}
