import { markPortableError } from "../../_internal/thread_marks.ts";

/** The server answered, but not with the kind of response that the call reads. */
export class ResponseError extends Error {
  /** Always `"ResponseError"`. */
  override name = "ResponseError";
  /** The response's status. */
  readonly status: number;
  /** The response's headers. Its body was not read. */
  readonly headers: Headers;

  static {
    markPortableError(this, "Weft.ResponseError");
  }

  /** Creates the error for a response with this status and these headers. */
  constructor(message: string, response: { status: number; headers: Headers }) {
    super(message);
    this.status = response.status;
    this.headers = response.headers;
  }
}
