import { realClock, type Timer } from "../../../service/_core/mod.ts";
import { dropSocket, failureOf, refusalIn } from "../../../_internal/runtime/websocket.ts";
import { SEND_BUFFER, type SocketEvents, type SocketTransport } from "../_driver.ts";
import { SendWatchdog } from "./_send_watchdog.ts";

/** `WebSocket` has no event for a drained buffer, so we poll it, backing off between these two. */
const FIRST_POLL = 1;
const LAST_POLL = 100;
/** How Deno says that its own pings went unanswered. */
const NO_PONG = "No response from ping frame.";

/** Tells the events of a refused handshake, if this message of the runtime's is about one. */
export function noteRefusal(message: string, events: SocketEvents): void {
  const status = refusalIn(message);
  if (status !== undefined) events.refused({ status, headers: new Headers() }, "");
}

/** The runtime's clients may close only with 1000 and 3000–4999, so 1001 is sent as 4001. */
export const clientCode = (code: number): number => code > 1000 && code < 3000 ? code + 3000 : code;

/** The runtime's `WebSocket`, at either end. It can neither ping nor pause. */
export class NativeTransport implements SocketTransport {
  readonly #socket: WebSocket;
  readonly #events: SocketEvents;
  readonly #isClient: boolean;
  readonly #watchdog: SendWatchdog | undefined;
  #poll: Timer | undefined;
  /** An upper bound on the buffered bytes, which spares most sends a read of `bufferedAmount`. */
  #mayBeBuffered = 0;
  /** Called once, when the socket has ended or was dropped. */
  onEnd: (() => void) | undefined;

  constructor(
    socket: WebSocket,
    events: SocketEvents,
    role: "client" | "server",
    pingTimeout?: number,
  ) {
    this.#socket = socket;
    this.#events = events;
    this.#isClient = role === "client";
    if (pingTimeout) this.#watchdog = new SendWatchdog(socket, pingTimeout, events);
    socket.binaryType = "arraybuffer";
    socket.addEventListener("open", () => events.opened(socket.protocol));
    socket.addEventListener("message", ({ data }) => {
      this.#watchdog?.heard();
      events.received(typeof data === "string" ? data : new Uint8Array(data));
    });
    socket.addEventListener("close", ({ code, reason }) => this.#end(code || 1006, reason));
    socket.addEventListener("error", (event) => {
      const message = failureOf(socket, event);
      if (message === NO_PONG) events.timedOut();
      noteRefusal(message, events);
      this.#end(1006, message);
    });
  }

  get isBehind(): boolean {
    if (this.#mayBeBuffered < SEND_BUFFER) return false;
    // A socket that is closing shows an empty buffer, and would drop what it is given.
    if (this.#socket.readyState !== WebSocket.OPEN) return true;
    this.#mayBeBuffered = this.#socket.bufferedAmount;
    if (this.#mayBeBuffered < SEND_BUFFER) return false;
    if (this.#poll === undefined) this.#pollAfter(FIRST_POLL);
    return true;
  }

  #pollAfter(delay: number): void {
    this.#poll = realClock.setTimer(realClock.after(delay), () => {
      if (this.isBehind) return this.#pollAfter(Math.min(delay * 2, LAST_POLL));
      this.#poll = undefined;
      this.#events.drained();
    }, "delay");
  }

  send(message: string | Uint8Array): void {
    this.#mayBeBuffered += message.length * 3;
    if (this.#watchdog === undefined) this.#socket.send(message);
    else this.#watchdog.send(message);
  }

  close(code: number, reason: string): void {
    this.#socket.close(this.#isClient ? clientCode(code) : code, reason);
  }

  terminate(): void {
    this.#release();
    this.#socket.close();
    dropSocket(this.#socket);
  }

  #end(code: number, reason: string): void {
    this.#release();
    this.#events.ended(code, reason);
  }

  #release(): void {
    if (this.#poll !== undefined) realClock.clearTimer(this.#poll);
    this.#watchdog?.stop();
    this.onEnd?.();
    this.#poll = this.onEnd = undefined;
  }
}
