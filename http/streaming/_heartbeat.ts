import {
  type Clock,
  currentClock,
  currentFiber,
  type Resource,
  TimeoutError,
  type Timer,
} from "../../service/_core/mod.ts";
import type { ByteWriter } from "../server/types.ts";

const COMMENT = ":\n\n";
/** A heartbeat never waits: if the client is behind, bytes are already on their way to it. */
const AT_ONCE = { timeout: 0 };

/**
 * Writes a comment whenever an event stream has been quiet for `interval`. An event only notes the
 * time; the timer is moved when it fires.
 */
export class Heartbeat implements Resource, Disposable {
  readonly keepsRunning = false;
  readonly #service = currentFiber()?.service;
  readonly #clock: Clock = currentClock();
  readonly #out: ByteWriter;
  readonly #interval: number;
  #lastWrite = this.#clock.now();
  #timer: Timer;

  constructor(out: ByteWriter, interval: number) {
    this.#out = out;
    this.#interval = interval;
    this.#timer = this.#clock.setTimer(this.#clock.after(interval), this.#fire, "delay");
    // The service clears the timer when it stops, even if the producer ignores its cancellation.
    this.#service?.addResource(this);
  }

  postpone(): void {
    this.#lastWrite = this.#clock.now();
  }

  terminate(): void {
    this.#clock.clearTimer(this.#timer);
    this.#service?.removeResource(this);
  }

  [Symbol.dispose](): void {
    this.terminate();
  }

  readonly #fire = (): void => {
    let due = this.#lastWrite + this.#interval;
    if (due <= this.#clock.now()) {
      due = this.#clock.after(this.#interval);
      this.#out.write(COMMENT, AT_ONCE).catch((error) => {
        if (!(error instanceof TimeoutError)) this.terminate();
      });
    }
    this.#timer = this.#clock.setTimer(due, this.#fire, "delay");
  };
}
