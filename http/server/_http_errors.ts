import { isOnly } from "../../service/_core/mod.ts";
import { HttpError } from "../http_error.ts";

/**
 * The HttpError that was thrown. If a scope has gathered several and nothing else, it is the one
 * with the highest status, so that a failure of the server's is not hidden by one of the client's.
 */
export function httpErrorIn(thrown: unknown): HttpError | undefined {
  const found: HttpError[] = [];
  if (!isOnly((it) => it instanceof HttpError && found.push(it) > 0, thrown)) return undefined;
  return found.reduce((worst, it) => it.status > worst.status ? it : worst);
}

export function responseTo({ status, message, headers }: HttpError): Response {
  return new Response(status === 304 ? null : message, { status, headers });
}
