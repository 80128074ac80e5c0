// Adapters between Node's streams and web streams.
import type { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import { abandon } from "../../_responses.ts";
import { MAX_CHUNK } from "../../_watched_body.ts";
import { MAX_DISCARDED, type RawInput } from "../_driver.ts";
import type { Connection } from "./_connection.ts";

type Bytes = Uint8Array<ArrayBuffer>;
type Controller = ReadableStreamDefaultController<Bytes>;

/** How long a client may go on sending after it has been answered. */
const LINGER = 5_000;

/** The next chunk, or undefined at the end. Rejects if `source` is destroyed before its end. */
export function nextChunk(source: Readable): Promise<Buffer | undefined> {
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

/**
 * Writes all that `reader` has to `target`, and cancels it if the `socket` beneath closes first.
 * `onWritten` is told the size of each piece.
 */
export async function pump(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  target: Writable,
  socket: Socket,
  onWritten?: (size: number) => void,
): Promise<void> {
  if (socket.destroyed) return abandon(reader);
  let wake = () => {};
  const onDrain = () => wake();
  const onClose = () => {
    reader.cancel().catch(() => {});
    wake();
  };
  // Once a later request has taken the socket from `node:http`, only the socket tells of a drain.
  const onSocketDrain = () => target.writableLength === 0 && wake();
  target.on("drain", onDrain);
  socket.on("close", onClose).on("drain", onSocketDrain);
  try {
    for (let rest: Uint8Array | undefined; (rest ??= (await reader.read()).value) !== undefined;) {
      if (target.writableEnded && rest.length > 0) {
        throw new RangeError("The response's body is longer than its Content-Length");
      }
      const isLarge: boolean = rest instanceof Uint8Array && rest.length > MAX_CHUNK;
      const hasRoom = target.writableEnded ||
        target.write(isLarge ? rest.subarray(0, MAX_CHUNK) : rest);
      onWritten?.(isLarge ? MAX_CHUNK : rest.byteLength);
      rest = isLarge ? rest.subarray(MAX_CHUNK) : undefined;
      if (!hasRoom && !socket.destroyed && !target.writableEnded) {
        await new Promise<void>((resolve) => wake = resolve);
      }
      if (socket.destroyed) return onClose();
    }
  } catch (error) {
    onClose();
    throw error;
  } finally {
    socket.off("close", onClose).off("drain", onSocketDrain);
  }
}

/**
 * Reads and drops what a client still sends, up to a time and a size. To close the socket before
 * that would reset it, and the client could lose the end of its response.
 */
export function linger(source: Readable, socket: Socket): void {
  if (socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), LINGER);
  const { destroySoon } = socket;
  // `node:http` calls this after a connection's last response.
  socket.destroySoon = () => void socket.end();
  const stop = () => {
    clearTimeout(timer);
    socket.off("close", stop).destroySoon = destroySoon;
    if (socket.writableEnded) socket.destroySoon();
  };
  socket.on("close", stop);
  let left = MAX_DISCARDED;
  source.on("data", (chunk: Buffer) => (left -= chunk.length) < 0 && socket.destroy());
  source.on("end", stop).resume();
}

/** Connects a raw socket to a handler: sends `output`, and returns what the client sends. */
export function hijack(
  connection: Connection,
  head: Buffer,
  output: ReadableStream<Uint8Array>,
): RawInput {
  const { socket } = connection;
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
    connection.breakOff(false);
  });
  return { readable, stopReading };
}
