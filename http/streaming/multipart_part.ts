/** One part of a multipart body. */
export interface MultipartPart {
  /** The part's own headers. */
  readonly headers: Headers;
  /** The bytes as they were sent, in a buffer of their own. */
  readonly body: Uint8Array<ArrayBuffer>;
  /** The body, decoded as UTF-8. */
  text(): string;
}
