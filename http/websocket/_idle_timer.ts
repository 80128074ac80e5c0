import { realClock, type Timer } from "../../service/_core/mod.ts";

/** The silence that pings allow when no idle timeout is set. */
const DEFAULT_PING_TIMEOUT = 30_000;

/** The connection, as its watch sees it. */
export interface IdleTarget {
  /** Whether silence counts now. */
  isListening(): boolean;
  /** Undefined where the transport sends its own pings, and gives up by itself. */
  readonly ping: (() => void) | undefined;
  expire(): void;
}

/** Times a peer's silence with one timer, which a message does not have to reset. */
export class IdleTimer {
  #target: IdleTarget | undefined;
  #timer: Timer | undefined;
  #silentSince = 0;
  #hasPinged = false;

  constructor(public idleTimeout: number, public pings: boolean) {}

  /** The silence after which the peer is given up. */
  get limit(): number {
    return this.pings && this.idleTimeout === Infinity ? DEFAULT_PING_TIMEOUT : this.idleTimeout;
  }

  /** Starts timing with the present settings, unless they leave this timer nothing to do. */
  start(target: IdleTarget): void {
    this.stop();
    if (this.limit === Infinity || (this.pings && target.ping === undefined)) return;
    this.#target = target;
    this.restart();
  }

  stop(): void {
    if (this.#timer !== undefined) realClock.clearTimer(this.#timer);
    this.#timer = this.#target = undefined;
  }

  /** The silence begins now. */
  restart(): void {
    if (this.#target === undefined) return;
    this.#silentSince = realClock.now();
    this.#hasPinged = false;
    this.#timer ??= realClock.setTimer(this.#due, this.#check);
  }

  get #due(): number {
    return this.#silentSince + (this.pings && !this.#hasPinged ? this.limit / 2 : this.limit);
  }

  readonly #check = (): void => {
    const target = this.#target!;
    this.#timer = undefined;
    if (!target.isListening()) return;
    const now = realClock.now();
    if (now >= this.#due) {
      if (!this.pings || this.#hasPinged) return target.expire();
      // A ping that goes out late still gets its full half to be answered in.
      this.#silentSince = now - this.limit / 2;
      this.#hasPinged = true;
      target.ping!();
    }
    this.#timer = realClock.setTimer(this.#due, this.#check);
  };
}
