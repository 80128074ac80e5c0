import { markPortableError } from "../_internal/thread_marks.ts";

/** The server answered, but not with the kind of response that the call reads. */
export class ResponseError extends Error {
  /** Always `"ResponseError"`. */
  override name = "ResponseError";
  /** The response's status. */
  readonly status: number;
  /** The response's headers. */
  readonly headers: Headers;
  /** The first 64 KiB of the response's body as text, or what had come of them within a second. */
  readonly body: string;

  static {
    markPortableError(this, "Weft.ResponseError");
  }

  /** Creates the error for a response with this status, these headers and this body. */
  constructor(message: string, response: { status: number; headers: Headers }, body: string = "") {
    super(message);
    this.status = response.status;
    this.headers = response.headers;
    this.body = body;
  }
}
