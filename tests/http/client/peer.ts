// A loopback server whose every byte a test writes itself, and which sees its connections close.
import { until } from "../../support/mod.ts";

const encoder = new TextEncoder();
const bytesOf = (data) => typeof data === "string" ? encoder.encode(data) : data;

export const SSE = "text/event-stream";
export const MULTIPART = "multipart/mixed; boundary=b";

class Connection {
  #socket;
  #writing = Promise.resolve();
  /** All that the client has sent, one character for each byte. */
  received = "";
  isClosed = false;

  constructor(socket) {
    this.#socket = socket;
    socket.setNoDelay(true);
  }

  header(name) {
    return this.received.match(new RegExp(`\r\n${name}: ([^\r]*)`, "i"))?.[1];
  }

  /** Writes in order of calling. What a client that has left would get is dropped. */
  write(data) {
    return this.#writing = this.#writing.then(async () => {
      let rest = bytesOf(data);
      while (rest.length > 0) rest = rest.subarray(await this.#socket.write(rest));
    }).catch(() => {});
  }

  /** Begins a response that lasts until the connection closes, unless `more` says otherwise. */
  head(type, status = 200, more = "") {
    return this.write(`HTTP/1.1 ${status} Status\r\ncontent-type: ${type}\r\n${more}\r\n`);
  }

  async end(data = "") {
    await this.write(data);
    await this.#socket.closeWrite().catch(() => {});
  }

  async listen(onRequest) {
    const buffer = new Uint8Array(4096);
    for (let count; (count = await this.#socket.read(buffer).catch(() => null)) !== null;) {
      const hadHead = this.received.includes("\r\n\r\n");
      this.received += String.fromCharCode(...buffer.subarray(0, count));
      if (!hadHead && this.received.includes("\r\n\r\n")) onRequest();
    }
    this.close();
    await this.#writing;
  }

  close() {
    if (!this.isClosed) this.#socket.close();
    this.isClosed = true;
  }
}

/** Calls `answer(connection, index)` when a connection has sent the head of its first request. */
export function peer(answer = () => {}, port = 0) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port });
  const connections = [];
  const requests = [];
  const work = [];
  const accepting = (async () => {
    for await (const socket of listener) {
      const connection = new Connection(socket);
      connections.push(connection);
      work.push(
        connection.listen(() => work.push(answer(connection, requests.push(connection) - 1))),
      );
    }
  })();
  return {
    url: `http://127.0.0.1:${listener.addr.port}/`,
    port: listener.addr.port,
    requests,
    /** Resolves once the client has closed every connection that it sent a request on. */
    freed: () => until(() => requests.every(({ isClosed }) => isClosed), "connections closed"),
    async [Symbol.asyncDispose]() {
      listener.close();
      await accepting;
      for (const connection of connections) connection.close();
      await Promise.all(work);
    },
  };
}

/** A peer that answers each request with this type and these bytes, and then is silent. */
export const stalling = (type, data = "") => peer((c) => (c.head(type), c.write(data)));

/** A peer that answers each request with this type and these bytes, and then closes. */
export const answering = (type, data, status = 200) =>
  peer((c) => (c.head(type, status), c.end(data)));

/** `Deno.serve` on a free loopback port, with its `url`. */
export function serve(handler, options = {}) {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {}, ...options }, handler);
  const url = `${options.cert ? "https" : "http"}://127.0.0.1:${server.addr.port}/`;
  return { url, [Symbol.asyncDispose]: () => server.shutdown() };
}
