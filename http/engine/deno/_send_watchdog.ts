import { realClock, type Timer } from "../../../service/_core/mod.ts";
import type { SocketEvents } from "../_driver.ts";

/** How often the send buffer is looked at in the course of one timeout. */
const CHECKS = 4;

/**
 * Gives up a WebSocket peer that neither reads nor speaks. Deno starts to wait for a pong only once
 * its ping has been sent, which never happens behind messages that the peer does not read.
 */
export class SendWatchdog {
  readonly #socket: WebSocket;
  readonly #timeout: number;
  readonly #events: SocketEvents;
  #timer: Timer | undefined;
  /** The unsent bytes at the last look. */
  #unsent = 0;
  #aliveAt = 0;

  constructor(socket: WebSocket, timeout: number, events: SocketEvents) {
    this.#socket = socket;
    this.#timeout = timeout;
    this.#events = events;
  }

  send(message: string | Uint8Array): void {
    this.#look();
    this.#socket.send(message);
    this.#unsent = this.#socket.bufferedAmount;
    this.#timer ??= this.#checkLater();
  }

  heard(): void {
    if (this.#timer !== undefined) this.#aliveAt = realClock.now();
  }

  stop(): void {
    if (this.#timer !== undefined) realClock.clearTimer(this.#timer);
    this.#timer = undefined;
  }

  #look(): void {
    const unsent = this.#socket.bufferedAmount;
    if (this.#unsent === 0 || unsent < this.#unsent) this.#aliveAt = realClock.now();
    this.#unsent = unsent;
  }

  #checkLater(): Timer {
    return realClock.setTimer(realClock.after(this.#timeout / CHECKS), () => {
      this.#timer = undefined;
      // Deno has given up on a pong, and its close frame may be stuck in the same way.
      if (this.#socket.readyState === WebSocket.CLOSING) return this.#events.timedOut();
      this.#look();
      if (this.#unsent === 0) return;
      if (realClock.now() - this.#aliveAt >= this.#timeout) this.#events.timedOut();
      else this.#timer = this.#checkLater();
    });
  }
}
