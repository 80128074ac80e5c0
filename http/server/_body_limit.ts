import { outside } from "../../service/_core/mod.ts";
import type { Exchange } from "../engine/_driver.ts";
import { SizeLimitError } from "../errors.ts";
import { markExpected } from "./_expected_errors.ts";

/**
 * Copies the request, with a body that fails once it passes `limit`, or at the first read if
 * `isOver` says that its declared length already does. Nothing is read before the handler asks.
 */
export function limitBody(
  exchange: Exchange,
  limit: number,
  isOver: boolean,
  onOver: () => void,
): Request {
  const { request } = exchange;
  const discardRest = () => request.body && exchange.discardBody?.(request.body);
  if (isOver) discardRest();
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  let left = isOver ? -1 : limit;
  const body = outside(() =>
    new ReadableStream<Uint8Array>({
      async pull(controller) {
        if (left >= 0) {
          const { done, value } = await (reader ??= request.body!.getReader()).read();
          if (done) return controller.close();
          if ((left -= value.byteLength) >= 0) return controller.enqueue(value);
          reader.releaseLock();
          discardRest();
        }
        onOver();
        const message = `The request's body is over ${limit} bytes; raise requestBodyLimit`;
        controller.error(markExpected(new SizeLimitError(message)));
      },
      cancel: (reason) => reader?.cancel(reason),
    }, { highWaterMark: 0 })
  );
  const { url, method, headers } = request;
  // Deno makes a request's signal lazily and at some cost, so a getter defers to the original.
  return Object.defineProperty(new Request(url, { method, headers, body }), "signal", {
    get: () => request.signal,
  });
}
