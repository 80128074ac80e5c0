import { realClock, type Timer } from "../../service/_core/mod.ts";

/** How long a peer may be silent when pings are on and no idle timeout is set. */
const DEFAULT_PING_TIMEOUT = 30_000;

/** What the timer needs from the connection that it times. */
export interface IdleTarget {
  /** Whether we could hear the peer now. If not, its silence is not held against it. */
  isListening(): boolean;
  /** Sends a ping. Undefined if the transport sends its own pings and times out by itself. */
  readonly ping: (() => void) | undefined;
  expire(): void;
}

/** Times a peer's silence. A message only notes the time, and the timer is moved when it fires. */
export class IdleTimer {
  #target: IdleTarget | undefined;
  #timer: Timer | undefined;
  #silentSince = 0;
  #hasPinged = false;

  constructor(public idleTimeout: number, public pings: boolean) {}

  /** The milliseconds of silence after which the connection is closed. */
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

  /** Counts the silence from now. */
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
      // Even if the ping goes out late, the peer gets half of the limit to answer it.
      this.#silentSince = now - this.limit / 2;
      this.#hasPinged = true;
      target.ping!();
    }
    this.#timer = realClock.setTimer(this.#due, this.#check);
  };
}
