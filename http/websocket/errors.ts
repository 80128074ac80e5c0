import { markPortableError } from "../../_internal/thread_marks.ts";

/** The WebSocket is closed. A server's handler that ends on this has not failed. */
export class WebSocketClosedError extends Error {
  /** Always `"WebSocketClosedError"`. */
  override name = "WebSocketClosedError";
  /** The close code: 1005 if the peer gave none, 1006 if the connection was lost. */
  readonly code: number;
  /** The text that came with the code. */
  readonly reason: string;

  static {
    markPortableError(this, "Weft.WebSocketClosedError");
  }

  /** Creates the error for a socket that closed with this code and reason. */
  constructor(code: number, reason: string = "") {
    super(`The WebSocket is closed with code ${code}${reason === "" ? "" : `: ${reason}`}`);
    this.code = code;
    this.reason = reason;
  }
}
