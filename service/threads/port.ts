// Both ends of the port between a thread and its parent. Deno walks every message that a worker
// receives in JavaScript, key by key, which takes 300 ms for a typed array of 1 MiB. So no value of
// a user's goes over the port as it is: a payload is an ArrayBuffer and a flat list of attachments.
import type { MessagePort, TransferListItem } from "node:worker_threads";
import type { Serialized } from "./serializer/format.ts";
import { loadSharedClass } from "./shared/registry.ts";

/** Below this size, Deno copies a buffer more quickly than it moves one. */
const MIN_MOVED = 4096;

interface Message {
  type: string;
  payload?: Serialized;
  port?: MessagePort;
}

interface Port {
  postMessage(message: unknown, transfer?: TransferListItem[]): void;
}

/** Posts a message, and moves the buffers that its payload owns. */
export function send(port: Port, message: Message): void {
  const { payload } = message;
  if (payload === undefined) return port.postMessage(message, message.port && [message.port]);
  const { buffer } = new Uint8Array(payload.bytes);
  const moved = buffer.byteLength < MIN_MOVED ? [...payload.owned] : [...payload.owned, buffer];
  const wire = { ...message, payload: { ...payload, bytes: buffer } };
  port.postMessage(wire, moved.length > 0 ? moved : undefined);
}

/**
 * Makes the listener for a port. `handle` gets each message only once the classes of its shared
 * objects have been imported, and yet gets them all in order.
 */
export function receiver<M extends Message>(handle: (message: M) => void): (message: M) => void {
  let backlog: Promise<unknown> | undefined;
  return (message) => {
    const { payload } = message;
    if (payload !== undefined) {
      message.payload = { ...payload, bytes: new Uint8Array(payload.bytes) };
    }
    const loading = payload?.classes.flatMap((type) => loadSharedClass(type) ?? []) ?? [];
    if (backlog === undefined && loading.length === 0) return handle(message);
    const turn = backlog = Promise.allSettled([backlog, ...loading]).then(() => {
      if (backlog === turn) backlog = undefined;
      handle(message);
    });
  };
}
