import { streamedBodyOf } from "../../../_internal/runtime/deno_response.ts";
import { realClock, type Timer } from "../../../service/_core/mod.ts";
import { markExpected } from "../../_expected_errors.ts";
import { copyResponse } from "../../_fetched_response.ts";
import { MAX_CHUNK } from "../_driver.ts";

/**
 * Returns the response with a body that breaks off if Deno, which reads it as fast as the client
 * does, takes nothing for `limit` milliseconds. The time that the body's source takes is not
 * counted. `completed` settles when Deno is done with the response.
 */
export function breakOnStall(
  response: Response,
  limit: number,
  completed: Promise<void>,
  onStall: () => void,
): Response {
  const reader = streamedBodyOf(response)?.getReader();
  if (reader === undefined) return response;
  let rest: Uint8Array | undefined;
  let timer: Timer | undefined;
  let isOver = false;
  const stopTimer = () => timer && realClock.clearTimer(timer);
  const end = () => (isOver = true, stopTimer());
  completed.then(end, end);

  function startTimer(controller: ReadableStreamDefaultController): void {
    if (isOver) return;
    timer = realClock.setTimer(realClock.after(limit), () => {
      const error = markExpected(new Error(`The client read nothing for ${limit} ms`));
      controller.error(error);
      reader!.cancel(error).catch(() => {});
      onStall();
    });
  }

  const body = new ReadableStream<Uint8Array>({
    async pull(controller) {
      stopTimer();
      timer = undefined;
      try {
        const chunk = rest ?? (await reader.read()).value;
        if (chunk === undefined) return controller.close();
        rest = chunk.length > MAX_CHUNK ? chunk.subarray(MAX_CHUNK) : undefined;
        controller.enqueue(rest === undefined ? chunk : chunk.subarray(0, MAX_CHUNK));
      } finally {
        // After the end or an error too, since Deno may be held up by the last chunk.
        startTimer(controller);
      }
    },
    cancel: (reason) => reader.cancel(reason),
  }, { highWaterMark: 0 });
  return copyResponse(response, body);
}
