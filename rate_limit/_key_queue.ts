import {
  ALWAYS,
  type Clock,
  currentClock,
  type Timer,
  Wait,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../service/_core/mod.ts";
import { type BucketRule, wholeOf } from "./_bucket_rule.ts";
import type { Buckets } from "./_buckets.ts";

const ACQUIRE: WaitKind<void> = { name: "acquire" };
/** How soon a waiter sees a `reset()` that another thread made. */
const LONGEST_SHARED_SLEEP = 100;

/**
 * A native timer is up to 2 ms late, and a small bucket would overflow meanwhile and so grant far
 * less than its rate. So grants are backdated, by this much at most: a longer stall must earn no
 * burst.
 */
const MAX_BACKDATING = 3;

/** What the queues of one limiter have in common. */
export interface QueueHome {
  /** The class that `dump()` names. */
  readonly owner: string;
  readonly rule: BucketRule;
  readonly buckets: Buckets;
  /** Holds a queue for as long as it has waiters. */
  readonly queues: Map<string, KeyQueue>;
}

/**
 * Those who wait for one key's tokens, on one timer. Tokens are taken only as a waiter is woken, so
 * one that leaves has nothing to give back.
 */
export class KeyQueue {
  readonly #home: QueueHome;
  readonly #key: string;
  readonly #clock: Clock = currentClock();
  readonly #waiters = new WaitQueue<void, number>({});
  #timer: Timer | undefined;
  /** What the waiters ask for in all. */
  owed = 0;

  constructor(home: QueueHome, key: string) {
    this.#home = home;
    this.#key = key;
    home.queues.set(key, this);
  }

  wait(count: number, options: WaitOptions | undefined): Promise<void> {
    const withdrawn = () => {
      this.owed -= count;
      this.serve();
    };
    const keepsAlive = this.#clock.isVirtual ? undefined : ALWAYS;
    const wait = new Wait(ACQUIRE, { owner: this.#home.owner, keepsAlive, withdrawn }, count);
    wait.enter(this.#waiters);
    this.owed += count;
    if (this.#waiters.size === 1) this.serve();
    return wait.isOpen ? wait.begin(options) : wait.promise;
  }

  /**
   * Wakes the waiters whose tokens have come, and sets the timer for the next. The timer passes the
   * time at which it was due, and each waiter is then served as of when its own tokens came.
   */
  serve(since: number = Infinity): void {
    const { rule, buckets, queues } = this.#home;
    const clock = this.#clock;
    const now = clock.now();
    let time = Math.min(now, Math.max(since, now - MAX_BACKDATING));
    for (let first; (first = this.#waiters.first) !== undefined;) {
      // Its withdrawal comes next, and serves the queue again.
      if (this.#waiters.firstIsAborted) return;
      const count = first.data;
      const room = buckets.take(this.#key, time, count, count);
      if (wholeOf(room) < count) {
        const delay = rule.retryAfter(room, count);
        if (time + delay > now || time === now) return this.#sleepFor(delay - (now - time));
        time += delay;
        continue;
      }
      this.owed -= count;
      first.wake();
    }
    if (this.#timer !== undefined) clock.clearTimer(this.#timer);
    if (queues.get(this.#key) === this) queues.delete(this.#key);
  }

  #sleepFor(delay: number): void {
    const clock = this.#clock;
    if (this.#home.buckets.isShared && !clock.isVirtual) {
      delay = Math.min(delay, LONGEST_SHARED_SLEEP);
    }
    const time = clock.after(delay);
    if (this.#timer !== undefined) {
      // A timer that comes too early does no harm, and keeping it saves a native one.
      if (this.#timer.index >= 0 && this.#timer.rank <= time) return;
      clock.clearTimer(this.#timer);
    }
    this.#timer = clock.setTimer(time, () => this.serve(time), "delay");
    // The waits keep the process alive, unless their fibers have outlived stop().
    clock.unrefTimer(this.#timer);
  }
}
