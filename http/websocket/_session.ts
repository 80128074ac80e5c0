import {
  completed,
  earlyRejection,
  failed,
  realClock,
  type TimeoutError,
  timeoutError,
  type Timer,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../../service/_core/mod.ts";
import type { Message, SocketEvents, SocketTransport } from "../engine/_driver.ts";
import { needsSocketEngine } from "../engine/engine.ts";
import { ResponseError } from "../response_error.ts";
import { IdleTimer } from "./_idle_timer.ts";
import { exceeds, Inbox, WAIT_TARGET } from "./_inbox.ts";
import type { SocketSettings } from "./_options.ts";
import { WebSocketClosedError } from "./errors.ts";

/** How long a peer has to read what is still unsent and to answer our close frame. */
const CLOSE_TIMEOUT = 5_000;
/** The same limit for a peer that has hit the idle timeout, and is probably gone. */
const SILENT_CLOSE_TIMEOUT = 250;
/** The unread bytes at which a transport that cannot pause is closed instead. */
const MAX_UNREAD = 16 * 1024 * 1024;

const SEND: WaitKind<void> = { name: "send", isExternal: true };

export interface CloseInfo {
  code: number;
  reason: string;
}

/** The state of one WebSocket, whatever its transport. `Connection` is its public face. */
export class Session implements SocketEvents {
  readonly inbox: Inbox = new Inbox(this);
  readonly idle: IdleTimer;
  readonly #messageLimit: number;
  readonly #senders = new WaitQueue<void, string | Uint8Array>(WAIT_TARGET);
  readonly #closed = Promise.withResolvers<CloseInfo>();
  /**
   * Unset at first on a server, where the handler starts before the upgrade makes the transport.
   */
  #transport: SocketTransport | undefined;
  #state: "opening" | "open" | "ended" = "opening";
  /** Set as soon as either side begins to close. Later sends fail with it. */
  #closing: WebSocketClosedError | undefined;
  #closeTimer: Timer | undefined;
  #idleError: TimeoutError | undefined;
  protocol = "";
  /** The answer of a server that did not accept this client's handshake. */
  refusal: ResponseError | undefined;
  onOpen: (() => void) | undefined;

  constructor({ messageLimit, idleTimeout, keepalivePings }: SocketSettings) {
    this.#messageLimit = messageLimit;
    this.idle = new IdleTimer(idleTimeout, keepalivePings);
  }

  get closed(): Promise<CloseInfo> {
    return this.#closed.promise;
  }

  /** Whether `error` is the one that this session's idle timeout threw. */
  isIdleError(error: unknown): boolean {
    return error !== undefined && error === this.#idleError;
  }

  attach(transport: SocketTransport): void {
    this.#transport = transport;
    if (this.#state === "ended") transport.terminate();
  }

  /** Changes the idle timeout and the pings, where the transport allows. */
  configure(action: string, idleTimeout: number, pings: boolean): void {
    const { idle } = this;
    if (idleTimeout === idle.idleTimeout && pings === idle.pings) return;
    if (this.#transport !== undefined && !this.#transport.ping && (pings || idle.pings)) {
      const why = "the default engine pings only from a server, as set before the first wait";
      throw needsSocketEngine(action, why);
    }
    idle.idleTimeout = idleTimeout;
    idle.pings = pings;
    this.#startIdleTimer();
  }

  #startIdleTimer(): void {
    if (this.#state !== "open" || this.#closing !== undefined) return;
    const transport = this.#transport!;
    this.idle.start({
      // While the wire is paused, a pong could not be heard.
      isListening: () => this.idle.pings ? !this.inbox.isFull : this.inbox.hasReaders,
      ping: transport.ping?.bind(transport),
      expire: () => this.timedOut(),
    });
  }

  readBegan(): void {
    if (!this.idle.pings) this.idle.restart();
  }

  setPaused(isPaused: boolean): void {
    if (this.#closing !== undefined) return;
    this.#transport!.setPaused?.(isPaused);
    this.idle.restart();
  }

  send(message: string | Uint8Array, options: WaitOptions | undefined): Promise<void> {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    if (this.#closing !== undefined) return failed(this.#closing);
    if (this.#state === "opening" || this.#senders.size > 0 || this.#transport!.isBehind) {
      return this.#senders.wait(SEND, options, message);
    }
    this.#transport!.send(message);
    return completed(undefined);
  }

  /** Begins the closing handshake. Reads that find nothing throw `why`. */
  close(code: number, reason: string, why?: Error, timeout = CLOSE_TIMEOUT): void {
    if (!this.#beginClosing(code, reason, why)) return;
    this.#closeTimer = realClock.setTimer(realClock.after(timeout), () => this.terminate());
    if (this.#state === "open") this.#sendClose();
  }

  #beginClosing(code: number, reason: string, why?: Error): boolean {
    if (this.#closing !== undefined) return false;
    this.#closing = new WebSocketClosedError(code, reason);
    this.idle.stop();
    this.inbox.end(why ?? this.#closing);
    return true;
  }

  #sendClose(): void {
    const { code, reason } = this.#closing!;
    this.#senders.failAll(this.#closing);
    // The peer's close frame comes after its other messages, so reading must resume to reach it.
    this.#transport!.setPaused?.(false);
    this.#transport!.close(code, reason);
  }

  terminate(): void {
    if (this.#state === "ended") return;
    this.#transport?.terminate();
    this.ended(1006, "");
  }

  // The transport calls the methods below: see `SocketEvents`.

  opened(protocol: string): void {
    if (this.#state !== "opening") return;
    this.#state = "open";
    this.protocol ||= protocol;
    this.#startIdleTimer();
    this.drained();
    if (this.#closing !== undefined) this.#sendClose();
    this.onOpen?.();
  }

  received(message: Message): void {
    if (this.#closing !== undefined) return;
    this.idle.restart();
    if (exceeds(message, this.#messageLimit)) {
      this.protocolError(1009, `message over messageLimit (${this.#messageLimit} bytes)`);
    } else if (this.inbox.size >= MAX_UNREAD && !this.#transport!.setPaused) {
      this.protocolError(1008, "too many unread messages");
    } else this.inbox.put(message);
  }

  refused(response: { status: number; headers: Headers }, body: string): void {
    const message = `The server answered the handshake with ${response.status}`;
    this.refusal = new ResponseError(message, response, body);
  }

  heard(): void {
    this.idle.restart();
  }

  sendProgressed(): void {
    // Without pings, the idle timeout is about what the peer says, and not whether it is alive.
    if (this.idle.pings) this.idle.restart();
  }

  drained(): void {
    for (let next; (next = this.#senders.first) !== undefined && !this.#transport!.isBehind;) {
      this.#transport!.send(next.data);
      next.wake();
    }
  }

  protocolError(code: number, reason: string): void {
    this.close(code, reason);
  }

  timedOut(): void {
    this.#idleError ??= timeoutError(`The WebSocket was silent for ${this.idle.limit} ms`);
    this.close(1001, "idle timeout", this.#idleError, SILENT_CLOSE_TIMEOUT);
  }

  ended(code: number, reason: string): void {
    if (this.#state === "ended") return;
    this.#state = "ended";
    this.#beginClosing(code, reason);
    const closing = this.#closing!;
    if (this.#closeTimer !== undefined) realClock.clearTimer(this.#closeTimer);
    this.#senders.failAll(closing);
    this.#closed.resolve({ code: closing.code, reason: closing.reason });
  }
}
