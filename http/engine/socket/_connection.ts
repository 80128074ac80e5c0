import type { Socket } from "node:net";
import { realClock } from "../../../service/_core/mod.ts";
import { reasonOf } from "../../_reasons.ts";
import type { NetAddress } from "../../net_address.ts";

/** How long a client has to read what was sent before its response broke off. */
const BREAK_OFF_TIMEOUT = 1_000;

/** A request on a connection, from its headers until its response has gone. */
export interface Pending {
  readonly hasWholeBody: boolean;
  readonly hasBegunResponse: boolean;
  /** Called with true if the response went out in full, and with false if the socket closed. */
  end(isComplete: boolean): void;
}

/** One client's connection, after any TLS handshake, with the requests that it has pending. */
export class Connection {
  readonly socket: Socket;
  /** It is read at once, because a socket that has closed no longer tells. */
  readonly remoteAddr: NetAddress;
  readonly #onIdle: (connection: Connection) => void;
  /** Oldest first, which is the order of their responses. */
  readonly #pending: Pending[] = [];
  #onAdvance: (() => void) | undefined;
  /** The bytes that had gone out at the last check for a stall, if more were waiting then. */
  #sent: number | undefined;
  #progressAt = 0;
  /** A WebSocket has its own rules for a peer that does not read. */
  isWebSocket = false;
  /** Called whenever the last pending request has ended. */
  onRest: (() => void) | undefined;

  /** `onIdle` is called whenever the last pending request has ended. */
  constructor(socket: Socket, onIdle: (connection: Connection) => void) {
    this.socket = socket;
    this.#onIdle = onIdle;
    const { remoteAddress = "", remotePort = 0 } = socket;
    this.remoteAddr = { transport: "tcp", hostname: remoteAddress, port: remotePort };
    // Each pipelined stream listens to the socket, and their number has a limit of its own.
    socket.setMaxListeners(0);
    socket.on("close", () => {
      while (this.#pending.length > 0) this.advance();
    });
  }

  get pendingCount(): number {
    return this.#pending.length;
  }

  add(request: Pending): void {
    this.#pending.push(request);
  }

  /** Ends the oldest pending request. */
  readonly advance = (): void => {
    const request = this.#pending.shift();
    if (request === undefined) return;
    // A response "finishes" also when its last write has failed.
    request.end(!this.socket.destroyed && !this.socket.errored);
    this.#onAdvance?.();
    if (this.#pending.length > 0) return;
    this.onRest?.();
    this.#onIdle(this);
  };

  /** Resolves once no more than the newest `count` requests are pending. */
  async drainedTo(count: number): Promise<void> {
    while (this.#pending.length > count) await new Promise<void>((wake) => this.#onAdvance = wake);
  }

  /**
   * Answers bytes that are no request with this status, and closes. The requests that were
   * pipelined before them get their own answers first, unless the fault is in the body of one of
   * those.
   */
  async refuse(status: number): Promise<void> {
    const { socket } = this;
    if (this.#pending.at(-1)?.hasWholeBody) {
      socket.pause();
      await this.drainedTo(0);
    }
    if (socket.writable && !this.#pending[0]?.hasBegunResponse) {
      socket.write(`HTTP/1.1 ${status} ${reasonOf(status)}\r\nConnection: close\r\n\r\n`);
    }
    socket.destroy();
  }

  /** Drops the connection if bytes have been waiting to go out, and none has for `limit` ms. */
  checkForStall(now: number, limit: number): void {
    const { writableLength, bytesWritten } = this.socket;
    const sent = writableLength === 0 || this.isWebSocket
      ? undefined
      : bytesWritten - writableLength;
    if (sent === undefined || sent !== this.#sent) this.#progressAt = now;
    else if (now - this.#progressAt >= limit) this.reset();
    this.#sent = sent;
  }

  /**
   * Sends what was written, and closes. A response that `isFramed`, by a length or by chunks, shows
   * the client by itself that its end is missing. Any other can show that only by a reset.
   */
  breakOff(isFramed: boolean): void {
    const { socket } = this;
    if (socket.destroyed) return;
    const timer = realClock.setTimer(realClock.after(BREAK_OFF_TIMEOUT), () => this.reset());
    socket.once("close", () => realClock.clearTimer(timer));
    if (isFramed) socket.destroySoon();
    else socket.write("", () => this.reset());
  }

  /** Closes at once. After a plain close, the kernel would go on offering the unsent bytes. */
  reset(): void {
    const { socket } = this;
    // Only a TCP socket that has not begun to close can be reset.
    if (socket.destroyed || socket.writableEnded || "encrypted" in socket) socket.destroy();
    else socket.resetAndDestroy();
  }
}
