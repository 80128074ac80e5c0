/** A body, part, event or message is over its limit. The message names the option that raises it. */
export class SizeLimitError extends Error {
  /** Always `"SizeLimitError"`. */
  override name = "SizeLimitError";
}
