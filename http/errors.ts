import { markPortableError } from "../_internal/thread_marks.ts";

/**
 * A body, part, event or message is over its limit. The message names the option that raises it.
 */
export class SizeLimitError extends Error {
  /** Always `"SizeLimitError"`. */
  override name = "SizeLimitError";

  static {
    markPortableError(this, "Weft.SizeLimitError");
  }
}
