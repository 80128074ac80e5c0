import { outside, realClock, TimeoutError } from "../../service/_core/mod.ts";
import { markExpected } from "../_expected_errors.ts";
import type { Exchange } from "../engine/_driver.ts";
import { SizeLimitError } from "../errors.ts";

type Reader = ReadableStreamDefaultReader<Uint8Array>;

export interface BodyRules {
  /** The most bytes. */
  readonly limit: number;
  /** Whether the declared length is already over the limit. */
  readonly isOver: boolean;
  /** How long one read may wait for the client. */
  readonly stallTimeout: number;
  /** Called with the status that the request now deserves. */
  onRefusal(status: 408 | 413): void;
}

/**
 * A request's body that fails once it passes its limit, or when its client stalls. Nothing is read
 * before the handler asks, so a handler that is slow to read is not taken for a stalled client.
 */
export function guardBody(exchange: Exchange, rules: BodyRules): ReadableStream<Uint8Array> {
  const { limit, isOver, stallTimeout, onRefusal } = rules;
  const source = exchange.request.body!;
  if (isOver) exchange.discardBody(source);
  let reader: Reader | undefined;
  let left = isOver ? -1 : limit;

  function refuse(status: 408 | 413, error: Error): Error {
    onRefusal(status);
    return markExpected(error);
  }

  function read(reader: Reader): Promise<ReadableStreamReadResult<Uint8Array>> {
    if (stallTimeout === Infinity) return reader.read();
    return new Promise((resolve, reject) => {
      const reading = reader.read();
      const timer = realClock.setTimer(realClock.after(stallTimeout), () => {
        // Deno would lose track of a read that is cancelled half way, and never free it.
        reading.then(() => reader.cancel()).catch(() => {});
        const message = `The request's body stalled for ${stallTimeout} ms; raise stallTimeout`;
        reject(refuse(408, new TimeoutError(message)));
      });
      reading.then(resolve, reject).finally(() => realClock.clearTimer(timer));
    });
  }

  return outside(() =>
    new ReadableStream<Uint8Array>({
      async pull(controller) {
        if (left >= 0) {
          const { done, value } = await read(reader ??= source.getReader());
          if (done) return controller.close();
          if ((left -= value.byteLength) >= 0) return controller.enqueue(value);
          reader.releaseLock();
          exchange.discardBody(source);
        }
        const message = `The request's body is over ${limit} bytes; raise requestBodyLimit`;
        throw refuse(413, new SizeLimitError(message));
      },
      cancel: (reason) => reader?.cancel(reason),
    }, { highWaterMark: 0 })
  );
}
