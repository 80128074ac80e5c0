import { type AbortWatcher, unwatchAbort, watchAbort } from "./abort.ts";
import type { Clock, Timer, TimerKind } from "./clock.ts";
import { type HoldGroup, ProcessHold } from "./keep_alive.ts";
import { currentClock } from "./real_clock.ts";
import { currentLimits, type TimeLimit } from "./time_limit.ts";
import type { AnyWait } from "./wait.ts";

/**
 * What a wait has registered outside its queue: a timer, a signal, `withTimeout` blocks and a hold
 * on the process. Most waits have none of these, and are smaller without the fields.
 */
export class WaitLimits implements AbortWatcher {
  readonly clock: Clock = currentClock();
  timer: Timer | undefined;
  signal: AbortSignal | undefined;
  /** From the innermost block outwards. */
  blocks: TimeLimit[] | undefined;
  #hold: ProcessHold | undefined;
  #blockHold: ProcessHold | undefined;

  constructor(readonly wait: AnyWait) {}

  get canExpire(): boolean {
    if (this.timer !== undefined || this.signal !== undefined) return true;
    return this.blocks?.some((block) => block.canExpire) === true;
  }

  setTimer(time: number, callback: () => void, kind: TimerKind | undefined): void {
    this.timer = this.clock.setTimer(time, callback, kind);
  }

  watch(signal: AbortSignal): void {
    watchAbort(this.signal = signal, this);
  }

  aborted(reason: unknown): void {
    this.wait.withdraw(reason);
  }

  enterBlocks(): void {
    this.blocks = currentLimits();
    for (const block of this.blocks) block.waitOpened(this);
    this.#blockHold = new ProcessHold();
    this.blocksChanged();
  }

  /** The wait keeps the process alive for as long as the timer of some block can still end it. */
  blocksChanged(): void {
    this.#blockHold?.set(this.blocks!.some((block) => block.isTimed));
  }

  holdProcess(group: HoldGroup): void {
    (this.#hold = new ProcessHold(group)).set(true);
  }

  /** Lets the process exit. The timer still fires if something else keeps it alive. */
  unref(): void {
    this.#releaseProcess();
    if (this.timer !== undefined) this.clock.unrefTimer(this.timer);
  }

  clear(): void {
    if (this.timer !== undefined) this.clock.clearTimer(this.timer);
    if (this.signal !== undefined) unwatchAbort(this.signal, this);
    this.#releaseProcess();
    if (this.blocks !== undefined) { for (const block of this.blocks) block.waitSettled(this); }
  }

  #releaseProcess(): void {
    this.#hold?.set(false);
    this.#blockHold?.set(false);
    this.#blockHold = undefined;
  }
}
