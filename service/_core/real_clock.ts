// All timers of a thread are kept in one heap, and share one native timer.
//
// After a long synchronous stretch, the runtime fires timers before it reads its sockets. A timeout
// would then blame a peer whose answer has long been there. So a timeout that is due first waits
// for one more native timer, during which the event loop reads. The timers behind it wait too, so
// that all still fire in order.
import {
  elapsed,
  type NativeTimer,
  nextTick,
  setImmediate,
  setTimeout,
  TIME_ORIGIN,
} from "../../_internal/runtime/timers.ts";
import { Clock, type Timer, type TimerKind } from "./clock.ts";
import { context, inEmptyContext, outside } from "./context.ts";

/** A longer native timeout overflows and fires at once. */
const MAX_NATIVE_DELAY = 2 ** 31 - 1;
/** A native timer that is later than this was held up by our own code. */
const STALL = 10;
/**
 * After a stall the event loop has more to read, so the grace is as long as the stall, up to this.
 */
const MAX_GRACE = 100;

class RealClock extends Clock {
  readonly random = Math.random;
  #timeout: NativeTimer | undefined;
  #immediate: NativeTimer | undefined;
  /** When the native timer is due. Infinity while none is set. */
  #armedFor = Infinity;
  /** The referenced timers and the holds. */
  #refs = 0;
  /** The time of the last precise timer. */
  #pollUntil = 0;
  /** Timeouts up to this time have had their grace, or are having it now. */
  #gracedUpTo = 0;
  #isInGrace = false;
  #isDisarmQueued = false;

  now(): number {
    return TIME_ORIGIN + elapsed();
  }

  timeUntil(date: Date): number {
    return date.getTime() - Date.now();
  }

  defer(callback: () => void): void {
    outside(() => setImmediate(callback), this);
  }

  override setTimer(time: number, callback: () => void, kind: TimerKind = "timeout"): Timer {
    const timer = super.setTimer(time, callback, kind);
    if (time === Infinity) return timer;
    if (kind === "precise") this.#pollUntil = Math.max(this.#pollUntil, time);
    timer.value.isRefed = true;
    // A native timer that is overdue is left as it is, since it shows how long the stall was.
    const mustPoll = kind === "precise" && this.#immediate === undefined &&
      this.#armedFor > this.now();
    if (!this.#isInGrace && (time < this.#armedFor || mustPoll)) {
      this.#refs++;
      this.#arm();
    } else this.ref(1);
    return timer;
  }

  override setUnrefedTimer(time: number, callback: () => void): Timer {
    const timer = super.setTimer(time, callback);
    if (!this.#isInGrace && time < this.#armedFor) this.#arm();
    return timer;
  }

  override clearTimer(timer: Timer): void {
    super.clearTimer(timer);
    this.unrefTimer(timer);
    if (this.#isIdle()) this.#disarmSoon();
    else if (this.#isInGrace && (this.timers.first?.rank ?? Infinity) > this.#gracedUpTo) {
      // What the grace was for has been answered, so the later timers need not wait for its end.
      this.#arm();
    }
  }

  override unrefTimer({ value }: Timer): void {
    if (value.isRefed) this.ref(-1);
    value.isRefed = false;
  }

  /** Counts a reason to keep the process alive in or out. `keep_alive.ts` is its public side. */
  ref(change: 1 | -1): void {
    this.#refs += change;
    if (this.#refs > (change > 0 ? 1 : 0)) return;
    if (this.#refs > 0 && this.#armedFor === Infinity) this.#arm();
    else if (this.#refs > 0) this.#timeout?.ref();
    else {
      this.#timeout?.unref();
      if (this.#isIdle()) this.#disarmSoon();
    }
  }

  #isIdle(): boolean {
    return this.timers.size + this.#refs === 0;
  }

  /**
   * Making a native timer costs more than all the rest of a timeout, so one call after another
   * share it: it goes only once no promise callback is left. That is before the event loop turns,
   * so it neither fires nor counts as a leak.
   */
  #disarmSoon(): void {
    if (!this.#timeout || this.#timeout.isFake || this.#isInGrace) return this.#disarm();
    if (this.#isDisarmQueued) return;
    this.#isDisarmQueued = true;
    inEmptyContext(() => nextTick(this.#disarmIfIdle));
  }

  readonly #disarmIfIdle = (): void => {
    this.#isDisarmQueued = false;
    if (this.#isIdle()) this.#disarm();
  };

  #disarm(): void {
    this.#timeout?.[Symbol.dispose]();
    this.#immediate?.[Symbol.dispose]();
    this.#timeout = this.#immediate = undefined;
    this.#armedFor = Infinity;
    this.#isInGrace = false;
  }

  #arm(isDue = false): void {
    this.#disarm();
    const first = this.timers.first;
    if (this.#refs === 0 && (first?.rank ?? Infinity) === Infinity) return;
    const now = this.now();
    const time = Math.min(first?.rank ?? Infinity, now + MAX_NATIVE_DELAY - 1);
    // A timer that was due when it was set is not late by our doing.
    this.#armedFor = Math.max(time, now);
    if (time > this.#pollUntil && !isDue) this.#setTimeout(time - now);
    else this.#immediate = inEmptyContext(() => setImmediate(this.#fire));
  }

  #setTimeout(delay: number): void {
    this.#timeout = inEmptyContext(() => setTimeout(this.#fire, Math.max(1, Math.floor(delay))));
    if (this.#refs === 0) this.#timeout.unref();
  }

  readonly #fire = (): void => {
    const now = this.now();
    const lateness = now - this.#armedFor;
    this.#timeout = this.#immediate = undefined;
    this.#isInGrace = false;
    // A timer that a callback sets is then no reason to arm the native one before the loop is over.
    this.#armedFor = -Infinity;
    let hasStartedWork = false;
    for (let timer; (timer = this.timers.first) !== undefined && timer.rank <= now;) {
      const isTimeout = timer.value.kind === "timeout";
      if (isTimeout && timer.rank > this.#gracedUpTo) return this.#grantGrace(now, lateness);
      // A fiber whose sleep ended before this timeout may be the one that is waited for.
      if (isTimeout && hasStartedWork) return this.#arm(true);
      hasStartedWork ||= !isTimeout;
      this.clearTimer(timer);
      timer.value.callback();
    }
    this.#arm();
  };

  #grantGrace(now: number, lateness: number): void {
    const grace = lateness > STALL ? Math.min(lateness, MAX_GRACE) : 1;
    this.#disarm();
    this.#gracedUpTo = now;
    this.#isInGrace = true;
    this.#armedFor = now + grace;
    this.#setTimeout(grace);
  }
}

export const realClock: Clock & Pick<RealClock, "ref"> = new RealClock();

/** The simulation's clock inside `simulate()`, and the real one elsewhere. */
export function currentClock(): Clock {
  const clock = context.get()?.clock;
  return clock?.isVirtual ? clock : realClock;
}
