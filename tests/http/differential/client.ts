// A raw client that parses what has arrived.
import { Buffer } from "node:buffer";
import { parseResponses } from "./response_parser.ts";
import { changed, waitUntil } from "./waiting.ts";

/** A request that the server answers without recording it. */
export const PROBE = "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n";

/** `methods` are those of the requests that it will send, since HEAD's response has no body. */
export async function connect(port, methods) {
  const conn = await Deno.connect({ hostname: "127.0.0.1", port });
  conn.setNoDelay(true);
  let text = "";
  let parsed;
  let writing = Promise.resolve();
  let reading;
  let hasHungUp = false;
  const client = {
    /** "close" or "reset", once the server has ended the connection. */
    closedBy: undefined,
    /** Reading stops for good once this returns true. */
    hasReadEnough: () => false,
    get isClosed() {
      return hasHungUp || client.closedBy !== undefined;
    },
    get parsed() {
      return parsed ??= parseResponses(text, methods, client.closedBy);
    },
    startReading: () => void (reading ??= read()),
    /** Queues a write. It may fail, because a server is free to close before it has read all. */
    send(data) {
      const bytes = Buffer.from(data, "latin1");
      return writing = writing.then(async () => {
        for (let at = 0; at < bytes.length;) at += await conn.write(bytes.subarray(at));
      }).catch(() => {});
    },
    async hangUp() {
      if (!hasHungUp) conn.close();
      hasHungUp = true;
      changed();
      await Promise.all([reading, writing]);
    },
  };
  async function read() {
    const buffer = Buffer.allocUnsafe(64 * 1024);
    while (!client.isClosed && !client.hasReadEnough()) {
      const count = await conn.read(buffer).catch(() => "reset") ?? "close";
      if (hasHungUp) return;
      if (typeof count === "number") text += buffer.toString("latin1", 0, count);
      else client.closedBy = count;
      parsed = undefined;
      changed();
    }
  }
  return client;
}

/**
 * Waits for something that may never happen. Time is counted in round trips to the same server, so
 * that a busy machine cannot shorten it: the server has then had that many turns in which to act.
 */
export async function giveTurns(port, count, condition = () => false) {
  if (condition()) return;
  const client = await connect(port, Array(count).fill("GET"));
  client.startReading();
  try {
    for (let n = 0; n < count && !condition(); n++) {
      await client.send(PROBE);
      await waitUntil("a probe's answer", () => client.parsed.responses[n]?.ending === "complete");
    }
  } finally {
    await client.hangUp();
  }
}
