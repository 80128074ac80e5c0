import { realClock, type Timer } from "../../service/_core/mod.ts";

/** The silence that pings allow when no idle timeout is set. */
const DEFAULT_PING_TIMEOUT = 30_000;

/** The connection, as its watch sees it. */
export interface Watched {
  /** Whether silence counts now. */
  isListening(): boolean;
  /** Undefined where the transport sends its own pings, and gives up by itself. */
  readonly ping: (() => void) | undefined;
  expire(): void;
}

/** Times a peer's silence with one timer, which a message does not have to reset. */
export class IdleWatch {
  #watched: Watched | undefined;
  #timer: Timer | undefined;
  #silentSince = 0;
  #hasPinged = false;

  constructor(public idleTimeout: number, public pings: boolean) {}

  /** The silence after which the peer is given up. */
  get limit(): number {
    return this.pings && this.idleTimeout === Infinity ? DEFAULT_PING_TIMEOUT : this.idleTimeout;
  }

  /** Starts anew with the present settings; with no argument, stops. */
  watch(watched?: Watched): void {
    if (this.#timer !== undefined) realClock.clearTimer(this.#timer);
    this.#timer = undefined;
    const isIdle = this.limit === Infinity || (this.pings && watched?.ping === undefined);
    this.#watched = isIdle ? undefined : watched;
    this.restart();
  }

  /** The silence begins now. */
  restart(): void {
    if (this.#watched === undefined) return;
    this.#silentSince = realClock.now();
    this.#hasPinged = false;
    this.#timer ??= realClock.setTimer(this.#due, this.#check);
  }

  get #due(): number {
    return this.#silentSince + (this.pings && !this.#hasPinged ? this.limit / 2 : this.limit);
  }

  readonly #check = (): void => {
    const watched = this.#watched!;
    this.#timer = undefined;
    if (!watched.isListening()) return;
    const now = realClock.now();
    if (now >= this.#due) {
      if (!this.pings || this.#hasPinged) return watched.expire();
      // A ping that goes out late still gets its full half to be answered in.
      this.#silentSince = now - this.limit / 2;
      this.#hasPinged = true;
      watched.ping!();
    }
    this.#timer = realClock.setTimer(this.#due, this.#check);
  };
}
