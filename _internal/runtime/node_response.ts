// What the HTTP code needs to know of Node's `Response`. Node makes a stream of every body, so one
// that is in memory shows itself only by being there at once: see `lookAhead`.
import { nextTick } from "./timers.ts";
import { MAJOR, MINOR } from "./undici.ts";

type Bytes = ReadableStream<Uint8Array>;

export function takeStaticBody(): undefined {}

/** This is the stream that Node itself would make, but of a copy. */
export function responseOwning(
  bytes: Uint8Array<ArrayBuffer>,
  make: (body: BodyInit) => Response,
): Response {
  const start = (controller: ReadableByteStreamController) => {
    if (bytes.length > 0) controller.enqueue(bytes);
    controller.close();
  };
  return make(new ReadableStream({ type: "bytes", start }));
}

export function hasBody(response: Response): boolean {
  return response.body !== null;
}

export const hasScriptedBody = hasBody;

export function streamedBodyOf({ body, bodyUsed }: Response): Bytes | null {
  return bodyUsed || body?.locked ? null : body;
}

/** Node decodes a list of codings if it knows each of them. */
export function hasDecodedBody({ type, headers }: Response): boolean {
  if (type !== "basic" && type !== "cors") return false;
  const knowsZstd = MAJOR > 7 || (MAJOR === 7 && MINOR >= 11);
  const codings = (headers.get("content-encoding") ?? "").toLowerCase().split(",");
  return codings.map((it) => it.trim()).every((coding) =>
    /^((x-)?gzip|deflate|br)$/.test(coding) || (coding === "zstd" && knowsZstd)
  );
}

export interface LookedAhead {
  /** Makes a stream that stands for the one that was looked into, with nothing missing. */
  resume(): Bytes;
  /** The whole body if it was in memory. It settles before the event loop turns. */
  readonly whole: Promise<Uint8Array | undefined>;
}

/** Begins to read a body that may be in memory. It leaves one alone that cannot be. */
export function lookAhead(body: Bytes): LookedAhead | undefined {
  if (!isByteStream(body)) return undefined;
  const reader = body.getReader();
  const reads = [reader.read(), reader.read()];
  const whole = new Promise<Uint8Array | undefined>((resolve) => {
    Promise.all(reads).then(
      ([first, second]) => resolve(second.done ? first.value ?? new Uint8Array() : undefined),
      () => resolve(undefined),
    );
    // A tick waits for the microtasks only if it is queued from one.
    queueMicrotask(() => nextTick(() => resolve(undefined)));
  });
  const resume = () =>
    new ReadableStream<Uint8Array>({
      async pull(controller) {
        const { done, value } = await (reads.shift() ?? reader.read());
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: (reason) => reader.cancel(reason),
    }, { highWaterMark: 0 });
  return { resume, whole };
}

/** Node puts text and bytes in a byte stream, which few scripts make. */
function isByteStream(stream: Bytes): boolean {
  try {
    stream.getReader({ mode: "byob" }).releaseLock();
    return true;
  } catch {
    return false;
  }
}
