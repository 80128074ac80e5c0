import { REFILLS_BUFFERS } from "../../_internal/runtime/fetch.ts";

const FIRST_SIZE = 16 * 1024;
const MAX_SIZE = 256 * 1024;

/**
 * Reads a response's body into one buffer, which grows while the server keeps it full. An ordinary
 * reader allocates 64 KiB for each chunk, and takes no more than that at once.
 */
export class BodyReader {
  readonly #reader: ReadableStreamBYOBReader | ReadableStreamDefaultReader<Uint8Array>;
  #last: Uint8Array<ArrayBuffer> | undefined;

  constructor(body: ReadableStream<Uint8Array>) {
    try {
      this.#reader = REFILLS_BUFFERS ? body.getReader({ mode: "byob" }) : body.getReader();
    } catch {
      // Not every body is a byte stream: that of a `blob:` URL, or from a stub of `fetch`.
      this.#reader = body.getReader();
    }
  }

  /** The next chunk, valid until the next call; undefined at the end. */
  async read(): Promise<Uint8Array | undefined> {
    const reader = this.#reader;
    if (reader instanceof ReadableStreamDefaultReader) return (await reader.read()).value;
    const { done, value } = await reader.read(this.#nextBuffer());
    return this.#last = done ? undefined : value;
  }

  cancel(): Promise<void> {
    return this.#reader.cancel();
  }

  #nextBuffer(): Uint8Array<ArrayBuffer> {
    if (this.#last === undefined) return new Uint8Array(FIRST_SIZE);
    const { buffer, length } = this.#last;
    const isTooSmall = length === buffer.byteLength && length < MAX_SIZE;
    return isTooSmall ? new Uint8Array(2 * length) : new Uint8Array(buffer);
  }
}
