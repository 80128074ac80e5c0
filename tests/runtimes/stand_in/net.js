// The sockets and the plain server with which tests play Weft's peer, on `node:net` and `node:http`.
import { on, once } from "node:events";
import http from "node:http";
import https from "node:https";
import net from "node:net";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import tls from "node:tls";

export class ConnectionReset extends Error {}

const addressOf = (hostname, port) => ({ transport: "tcp", hostname, port });

class Conn {
  #socket;
  #readable;
  #wake = () => {};

  constructor(socket) {
    this.#socket = socket;
    this.localAddr = addressOf(socket.localAddress, socket.localPort);
    for (const event of ["end", "close", "error"]) socket.on(event, () => this.#wake());
  }

  async read(buffer) {
    const socket = this.#socket;
    while (true) {
      const chunk = socket.read(Math.min(buffer.length, socket.readableLength) || undefined);
      if (chunk !== null) return buffer.set(chunk), chunk.length;
      if (socket.readableEnded) return null;
      if (socket.errored?.code === "ECONNRESET") throw new ConnectionReset(socket.errored.message);
      if (socket.destroyed) throw socket.errored ?? new Error("The connection is closed");
      await new Promise((resolve) => socket.once("readable", this.#wake = resolve));
    }
  }

  get readable() {
    return this.#readable ??= new ReadableStream({
      pull: async (controller) => {
        const buffer = new Uint8Array(65_536);
        const count = await this.read(buffer);
        if (count !== null) return controller.enqueue(buffer.subarray(0, count));
        controller.close();
        this.close();
      },
    }, { highWaterMark: 0 });
  }

  write(bytes) {
    return new Promise((resolve, reject) => {
      this.#socket.write(bytes, (error) => error ? reject(error) : resolve(bytes.length));
    });
  }

  closeWrite() {
    return new Promise((resolve) => this.#socket.end(resolve));
  }

  setNoDelay(isOn) {
    this.#socket.setNoDelay(isOn);
  }

  close() {
    // The kernel resets a connection that is closed with bytes unread, but Node has read ahead.
    const socket = this.#socket;
    const canReset = !socket.destroyed && !socket.encrypted && !socket.writableEnded;
    if (canReset && socket.readableLength > 0) socket.resetAndDestroy();
    else socket.destroy();
  }

  [Symbol.dispose]() {
    this.close();
  }
}

async function opened(socket, event) {
  await once(socket, event);
  return new Conn(socket);
}

export const connect = ({ hostname: host, port }) =>
  opened(net.connect({ host, port, allowHalfOpen: true }), "connect");

export const connectTls = ({ hostname: host, port, caCerts: ca }) =>
  opened(tls.connect({ host, port, ca, allowHalfOpen: true }), "secureConnect");

/** Deno knows the port as soon as it listens. Node does only if it is given a bound handle. */
function listenNow(server, { hostname, port }) {
  const handle = net._createServerHandle?.(hostname, port, 4);
  server.listen(handle ?? { host: hostname, port });
  return addressOf(hostname, server.address().port);
}

export function listen(address) {
  const server = net.createServer({ allowHalfOpen: true, pauseOnConnect: true });
  const closing = new AbortController();
  const accepted = on(server, "connection", { signal: closing.signal });
  const unaccepted = new Set();
  server.on("connection", (socket) => unaccepted.add(socket.on("error", () => {})));
  async function accept() {
    const [socket] = (await accepted.next()).value;
    unaccepted.delete(socket);
    return new Conn(socket);
  }
  function close() {
    closing.abort();
    server.close();
    for (const socket of unaccepted) socket.destroy();
  }
  return {
    addr: listenNow(server, address),
    accept,
    close,
    [Symbol.dispose]: close,
    async *[Symbol.asyncIterator]() {
      for (let conn; (conn = await accept().catch(() => undefined));) yield conn;
    },
  };
}

export function serve({ cert, key, onListen, ...address }, handler) {
  const server = cert ? https.createServer({ cert, key }) : http.createServer();
  server.on("request", async (incoming, outgoing) => {
    const { method, headers, socket } = incoming;
    const body = method === "GET" || method === "HEAD" ? null : Readable.toWeb(incoming);
    const url = `${cert ? "https" : "http"}://${headers.host}${incoming.url}`;
    const request = new Request(url, { method, headers, body, duplex: "half" });
    const remoteAddr = addressOf(socket.remoteAddress, socket.remotePort);
    const response = await handler(request, { remoteAddr });
    outgoing.writeHead(response.status, [...response.headers].flat()).flushHeaders();
    if (response.body === null) outgoing.end();
    else await pipeline(Readable.fromWeb(response.body), outgoing).catch(() => {});
  });
  const addr = listenNow(server, address);
  onListen?.(addr);
  function shutdown() {
    const closed = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    return closed;
  }
  return { addr, shutdown, [Symbol.asyncDispose]: shutdown };
}
