import { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import { withUsualAuthorities } from "../../../_internal/runtime/tls.ts";
import { readRefusal } from "../../_refusal_body.ts";
import {
  type ConnectSettings,
  SEND_BUFFER,
  type SocketEvents,
  type SocketTransport,
  type UpgradeSettings,
} from "../_driver.ts";
import { nextChunk } from "./_streams.ts";
import { WebSocket, WebSocketServer } from "./_ws.ts";

/** `ws` keeps its limit in 32 bits, where 0 means none. */
const MAX_PAYLOAD = 2 ** 31 - 1;
/** The close code that `ws` sends for each of its errors. For any other it sends 1002. */
const REFUSALS: Record<string, number> = {
  WS_ERR_INVALID_UTF8: 1007,
  WS_ERR_TOO_MANY_BUFFERED_PARTS: 1008,
  WS_ERR_UNSUPPORTED_DATA_PAYLOAD_LENGTH: 1009,
  WS_ERR_UNSUPPORTED_MESSAGE_LENGTH: 1009,
};

function optionsFor(messageLimit: number) {
  // Compression is off, because a small frame could cost much memory. We send pongs ourselves, so
  // that a flood of pings cannot fill the send buffer.
  return {
    maxPayload: Math.min(messageLimit, MAX_PAYLOAD),
    perMessageDeflate: false,
    autoPong: false,
  };
}

/** A WebSocket of `ws`, at either end. */
class WsTransport implements SocketTransport {
  readonly #socket: WebSocket;
  readonly #events: SocketEvents;
  /** The last ping that came while the peer was behind. RFC 6455 lets the others go unanswered. */
  #unanswered: Buffer | undefined;
  /** Whether the send buffer has been full since it was last empty. */
  #isHeldUp = false;

  constructor(socket: WebSocket, events: SocketEvents, messageLimit: number) {
    this.#socket = socket;
    this.#events = events;
    let failure = "";
    socket.on("message", (data: Buffer, isBinary: boolean) => {
      // Bytes are copied, as `ws` gives views of buffers that hold other data too.
      events.received(isBinary ? new Uint8Array(data) : data.toString());
    });
    socket.on("ping", (data: Buffer) => {
      if (this.isBehind) this.#unanswered = data;
      else socket.pong(data, undefined, this.#sent);
    });
    socket.on("error", ({ code = "", message }: Error & { code?: string }) => {
      failure = message;
      if (!code.startsWith("WS_ERR_")) return;
      const tooLarge = `message over messageLimit (${messageLimit} bytes)`;
      events.protocolError(REFUSALS[code] ?? 1002, REFUSALS[code] === 1009 ? tooLarge : message);
    });
    socket.on(
      "close",
      (code: number, reason: Buffer) => events.ended(code, `${reason}` || failure),
    );
  }

  /** Takes any bytes for a sign of life. A peer cannot answer a ping in the middle of a frame. */
  listenTo(wire: Socket): void {
    wire.on("data", () => this.#events.heard());
  }

  readonly #sent = (): void => {
    // The peer has made room by reading, and our ping may still be queued behind what it reads.
    if (this.#isHeldUp) this.#events.sendProgressed();
    this.#isHeldUp &&= this.#socket.bufferedAmount > 0;
    if (this.isBehind) return;
    if (this.#unanswered !== undefined) this.#socket.pong(this.#unanswered);
    this.#unanswered = undefined;
    this.#events.drained();
  };

  get isBehind(): boolean {
    // A socket that is closing would drop what it is given.
    return this.#socket.readyState !== WebSocket.OPEN || this.#socket.bufferedAmount >= SEND_BUFFER;
  }

  send(message: string | Uint8Array): void {
    this.#socket.send(typeof message === "string" ? message : Buffer.from(message), this.#sent);
    this.#isHeldUp ||= this.isBehind;
  }

  close(code: number, reason: string): void {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.close(code, reason);
  }

  terminate(): void {
    this.#socket.terminate();
  }

  ping(): void {
    this.#socket.ping(undefined, undefined, this.#sent);
  }

  setPaused(isPaused: boolean): void {
    if (isPaused) this.#socket.pause();
    else this.#socket.resume();
  }
}

export function connect(
  url: URL,
  settings: ConnectSettings,
  events: SocketEvents,
): SocketTransport {
  const { protocols, headers, caCerts, messageLimit } = settings;
  const socket = new WebSocket(url, protocols, {
    ...optionsFor(messageLimit),
    headers: Object.fromEntries(headers),
    ca: caCerts && withUsualAuthorities(caCerts),
  });
  const transport = new WsTransport(socket, events, messageLimit);
  socket.on("upgrade", ({ socket: wire }: IncomingMessage) => {
    // A listener that came before those of `ws` could start the flow of data too early for them.
    socket.on("open", () => (transport.listenTo(wire), events.opened(socket.protocol)));
  });
  socket.on("unexpected-response", async (_request: unknown, response: IncomingMessage) => {
    // `terminate` ends the response with an error, which tells nothing new.
    response.on("error", () => {});
    const body = await readRefusal(() => nextChunk(response));
    const headers = new Headers();
    for (const [name, values] of Object.entries(response.headersDistinct)) {
      for (const value of values!) headers.append(name, value);
    }
    events.refused({ status: response.statusCode!, headers }, body);
    socket.terminate();
    events.ended(1006, `Unexpected server response: ${response.statusCode}`);
  });
  return transport;
}

/** Answers a handshake. Undefined if the client has left, or `ws` has refused it. */
export function accept(
  request: IncomingMessage,
  head: Buffer,
  { headers, protocol, messageLimit }: UpgradeSettings,
  events: SocketEvents,
): SocketTransport | undefined {
  const server = new WebSocketServer({
    ...optionsFor(messageLimit),
    noServer: true,
    clientTracking: false,
    handleProtocols: () => protocol || false,
  });
  server.on("headers", (lines: string[]) => {
    for (const [name, value] of headers) lines.push(`${name}: ${value}`);
  });
  let transport: WsTransport | undefined;
  // Without `verifyClient`, `handleUpgrade` calls back synchronously or not at all.
  server.handleUpgrade(request, request.socket, head, (socket: WebSocket) => {
    transport = new WsTransport(socket, events, messageLimit);
    transport.listenTo(request.socket);
    queueMicrotask(() => events.opened(protocol));
  });
  return transport;
}
