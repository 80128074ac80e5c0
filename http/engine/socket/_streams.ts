// Adapters between Node's streams and web streams.
import type { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import { MAX_DISCARDED, type RawInput } from "../_driver.ts";

type Bytes = Uint8Array<ArrayBuffer>;
type Controller = ReadableStreamDefaultController<Bytes>;

/** How long a client may go on sending after it has been answered. */
const LINGER = 5_000;

/** The length of a request's body, unless it is chunked. */
export function declaredLength({ headers }: IncomingMessage): number | undefined {
  return headers["transfer-encoding"] ? undefined : Number(headers["content-length"] ?? 0);
}

/** The next chunk, or undefined at the end. Rejects if `source` is destroyed before its end. */
function nextChunk(source: Readable): Promise<Buffer | undefined> {
  return new Promise((resolve, reject) => {
    const events = ["readable", "end", "close"];
    const attempt = () => {
      const chunk = source.read();
      if (chunk === null && !source.readableEnded && !source.destroyed) return false;
      for (const event of events) source.off(event, attempt);
      if (chunk !== null || source.readableEnded) resolve(chunk ?? undefined);
      else reject(source.errored);
      return true;
    };
    if (!attempt()) { for (const event of events) source.on(event, attempt); }
  });
}

/** A request's body as a web stream. It reads only on demand, and first calls `onFirstRead`. */
export function readBody(
  source: Readable,
  onFirstRead: () => void,
  explain: (cause: unknown) => Error,
): ReadableStream<Bytes> {
  let isFirst = true;
  return new ReadableStream({
    async pull(controller: Controller) {
      if (isFirst) onFirstRead();
      isFirst = false;
      let chunk;
      try {
        chunk = await nextChunk(source);
      } catch (cause) {
        throw explain(cause);
      }
      if (chunk === undefined) controller.close();
      else controller.enqueue(new Uint8Array(chunk));
    },
  }, { highWaterMark: 0 });
}

/** Writes all that `reader` has, and cancels it if `socket` closes first. */
export async function pump(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  target: Writable,
  socket: Socket,
): Promise<void> {
  let wake = () => {};
  const onDrain = () => wake();
  const onClose = () => {
    reader.cancel().catch(() => {});
    wake();
  };
  target.on("drain", onDrain);
  socket.on("close", onClose);
  try {
    if (socket.destroyed) onClose();
    for (let chunk; !(chunk = await reader.read()).done;) {
      if (target.write(chunk.value) || socket.destroyed) continue;
      await new Promise<void>((resolve) => wake = resolve);
    }
  } catch (error) {
    onClose();
    throw error;
  } finally {
    socket.off("close", onClose);
  }
}

/** Reads and drops what a client still sends, up to a time and a size. */
export function linger(source: Readable, socket: Socket): void {
  if (socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), LINGER);
  const stop = () => {
    clearTimeout(timer);
    socket.off("close", stop);
  };
  socket.on("close", stop);
  let left = MAX_DISCARDED;
  source.on("data", (chunk: Buffer) => (left -= chunk.length) < 0 && socket.destroy());
  source.on("end", stop).resume();
}

/** Connects a raw socket to a handler: sends `output`, and returns what the client sends. */
export function hijack(
  socket: Socket,
  head: Buffer,
  output: ReadableStream<Uint8Array>,
): RawInput {
  let controller: Controller | undefined;
  let isRead = false;
  const stopReading = () => {
    controller?.close();
    controller = undefined;
  };
  const readable = new ReadableStream<Bytes>({
    start: (given) => void (controller = given),
    async pull() {
      isRead = true;
      const chunk = await nextChunk(socket).catch(() => undefined);
      if (chunk === undefined) stopReading();
      else controller?.enqueue(new Uint8Array(chunk));
    },
    cancel() {
      controller = undefined;
      socket.resume();
    },
  }, { highWaterMark: 0 });
  if (head.length > 0) socket.unshift(head);

  // A client that has finished sending looks the same as one that has left. If the handler reads,
  // it sees the end of the input and decides. Otherwise we assume that the client has left.
  socket.once("end", () => isRead || socket.destroy());

  pump(output.getReader(), socket, socket).then(() => {
    stopReading();
    socket.end(() => linger(socket, socket));
  }, () => {
    stopReading();
    socket.destroySoon();
  });
  return { readable, stopReading };
}
