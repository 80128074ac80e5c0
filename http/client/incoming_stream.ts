import type { WaitOptions } from "../../service/_core/mod.ts";

/**
 * The events or parts of a response, as they arrive. It reads from the network only while somebody
 * waits for one, so a slow reader slows the server down. `break`, `return` or `throw` in a
 * `for await` loop closes it, as do its end and its failure. An interrupted read does not, unless
 * the reader is the fiber that opened it and ends on the error. Declare it with `await using`.
 */
export interface IncomingStream<T> extends AsyncIterable<T>, AsyncDisposable {
  /** The status of the response. */
  readonly status: number;
  /** The headers of the response. */
  readonly headers: Headers;
  /**
   * Waits for the next item, as one turn of a loop does. A call that is interrupted, aborted or
   * timed out takes nothing and leaves the stream open.
   */
  next(options?: WaitOptions): Promise<IteratorResult<T, undefined>>;
  /** Frees the connection and drops what was not read. Waiting and later reads are done. */
  close(): void;
}
