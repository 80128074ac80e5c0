import { mismatch } from "../_internal/check.ts";
import { markPortableError } from "../_internal/thread_marks.ts";
import { reasonOf } from "./_reasons.ts";

/**
 * Thrown by a handler or middleware, it becomes a response with this status and these headers, and
 * with its message as the body. Below 500 it is not reported to the service.
 *
 * ```ts
 * import { HttpError, HttpServer, Service } from "@weft/weft";
 *
 * await using service = new Service();
 * const server = new HttpServer(service, { listen: false });
 * server.onHttpRequest("/users/<int>", "GET", (_request, [id]) => {
 *   throw new HttpError(404, `There is no user ${id}`);
 * });
 *
 * const response = await server.fetch(new Request("http://localhost/users/7"));
 * console.log(response.status, await response.text()); // 404 There is no user 7
 * ```
 */
export class HttpError extends Error {
  /** Always `"HttpError"`. */
  override name = "HttpError";
  /** The response's status, from 300 to 599. */
  readonly status: number;
  /** The response's headers. */
  readonly headers: Headers;

  static {
    markPortableError(this, "Weft.HttpError");
  }

  /** The client sees `message`, which by default is the status's name. It does not see `cause`. */
  constructor(
    status: number,
    message?: string,
    options?: ErrorOptions & { headers?: ResponseInit["headers"] },
  ) {
    if (!Number.isInteger(status) || status < 300 || status > 599) {
      throw new RangeError(mismatch("create HttpError", "status", "from 300 to 599", status));
    }
    super(message ?? reasonOf(status), options);
    this.status = status;
    this.headers = new Headers(options?.headers);
  }
}
