import { show } from "../_internal/check.ts";
import { locate, realClock, type Timer } from "../service/_core/mod.ts";
import type { Connection } from "./connection.ts";
import { classify } from "./failures.ts";
import { abridged } from "./keys.ts";
import { NO_DEADLINE, type Script } from "./script.ts";

const RETRY_DELAY = 50;
/** How often Redis is asked for its time, as clocks drift apart. */
const SYNC_INTERVAL = 1000;
/**
 * Once this many commands are unanswered past their deadline, new calls fail at once, because they
 * would only pile up in the client. One call in each timeout is still sent, as a probe.
 */
const MAX_OVERDUE = 10_000;

/** Why a call was not sent. The first is in node-redis's words, so that `classify` knows it. */
const CLOSED = "The client is closed";
export const OFFLINE = "the client is not connected to Redis";

/**
 * The ends of receipt keys that no call is using. A call that was answered hands its key on, so
 * that Redis holds as many receipts as there are calls at once, and not one for every call.
 */
const freeReceipts: string[] = [];
const receiptStem = `:${crypto.randomUUID().slice(-12)}${crypto.randomUUID().slice(0, 4)}.`;
let receiptsMade = 0;
let lastSerial = 0;

interface PendingCall {
  readonly script: Script;
  readonly keys: string[];
  readonly args: string[];
  /** The end of its receipt's key, and the number that marks the receipt as its own. */
  readonly receipt: string | undefined;
  readonly serial: number;
  deadline: number;
  /** Whether its deadline has been renewed, which happens once at most. */
  isRenewed?: boolean;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  readonly onLate: ((result: unknown) => void) | undefined;
  /** The timer of its next try, while the call is with us and not with the client. */
  retry?: Timer;
  /**
   * Until we know Redis's clock, a command carries no deadline. If the call fails, aborting this
   * removes the command from the client's offline queue instead.
   */
  controller?: AbortController;
  /** Whether an earlier try may have run. */
  isInDoubt: boolean;
}

/**
 * Runs scripts through the user's client, each within a deadline. A script that may have run is
 * not sent again from here, unless it is repeatable. Its time is real even inside `simulate()`.
 */
export class ScriptRunner {
  readonly connection: Connection;
  readonly timeout: number;
  readonly #sent = new Set<Script>();
  /** All calls have the same timeout, so this is in order of deadline and one timer is enough. */
  readonly #calls = new Set<PendingCall>();
  #timer: Timer | undefined;
  /**
   * Redis's clock minus ours. It is measured when a reply arrives, so it errs on the low side, and
   * a deadline never passes later in Redis than it does here.
   */
  #offset: number | undefined;
  #nextSync = 0;
  #overdue = 0;
  #nextProbe = 0;
  /** The number of calls that have succeeded. */
  successes = 0;

  constructor(connection: Connection, timeout: number) {
    this.connection = connection;
    this.timeout = timeout;
  }

  /**
   * Resolves with the script's result, or rejects with StoreError. Nothing interrupts it. A result
   * that comes after the rejection goes to `onLate`.
   */
  run(
    script: Script,
    keys: string[],
    args: string[],
    now = realClock.now(),
    onLate?: (result: unknown) => void,
  ): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const deadline = now + this.timeout;
      if (this.#overdue >= MAX_OVERDUE) {
        if (now < this.#nextProbe) throw script.error("Redis is not answering", false);
        this.#nextProbe = deadline;
      }
      const { hasReceipt, isRepeatable } = script.traits;
      const receipt = hasReceipt && (isRepeatable || this.connection.mayResend)
        ? freeReceipts.pop() ?? receiptStem + receiptsMade++
        : undefined;
      const serial = ++lastSerial;
      const call = {
        script,
        keys,
        args,
        receipt,
        serial,
        deadline,
        resolve,
        reject,
        onLate,
        isInDoubt: false,
      };
      this.#calls.add(call);
      this.#timer ??= realClock.setTimer(deadline, this.#expire);
      this.#send(call);
    });
  }

  /** The present time on Redis's clock, or a little earlier. Undefined until Redis has answered. */
  redisTime(): number | undefined {
    return this.#offset === undefined ? undefined : realClock.now() + this.#offset;
  }

  /** Fails the calls that are under way, or those of `scripts`, and so clears their timers. */
  abandon(why: string, scripts?: Script[]): void {
    for (const call of this.#calls) {
      if (scripts?.includes(call.script) === false) continue;
      this.#fail(call, why, call.isInDoubt || call.retry === undefined);
    }
  }

  /**
   * Takes back a call of `script` that is waiting for its next try and has never run, and tells
   * whether there was one. That call resolves with undefined.
   */
  recall(script: Script): boolean {
    const call = this.#calls.values().find((call) => call.script === script);
    if (call?.retry === undefined || call.isInDoubt) return false;
    this.#end(call);
    call.resolve(undefined);
    return true;
  }

  #send(call: PendingCall, withSource = !this.#sent.has(call.script)): void {
    const { connection } = this;
    const state = connection.checkState();
    call.retry = undefined;
    if (state === "closed") return this.#fail(call, CLOSED, call.isInDoubt, new Error(CLOSED));
    // A call that waits here, and not in the client's offline queue, is known not to have run.
    if (state === "offline") return this.#postpone(call, OFFLINE, undefined);

    const { script, keys, args, deadline } = call;
    if (withSource) this.#sent.add(script);
    const offset = this.#offset;
    const redisDeadline = offset === undefined ? NO_DEADLINE : Math.floor(deadline + offset);
    const asksTime = offset === undefined || deadline >= this.#nextSync;
    if (asksTime) this.#nextSync = deadline + SYNC_INTERVAL;
    const command = withSource
      ? ["EVAL", script.source, `${keys.length}`]
      : ["EVALSHA", script.sha, `${keys.length}`];
    for (const key of keys) command.push(key);
    for (const arg of args) command.push(arg);
    if (script.traits.hasReceipt) {
      command.push(call.receipt === undefined ? "" : `${call.receipt} ${call.serial}`);
    }
    command.push(`${asksTime ? -redisDeadline : redisDeadline}`);
    if (offset === undefined) call.controller ??= new AbortController();
    const { epoch } = connection;
    connection.send(command, keys[0], call.controller && { abortSignal: call.controller.signal })
      .then((reply) => this.#replied(call, reply, asksTime), (error) => {
        // The error may be the answer to a second sending, and says nothing of the first.
        call.isInDoubt ||= connection.epoch !== epoch;
        this.#threw(call, error);
      });
  }

  #replied(call: PendingCall, reply: unknown, hasTime: boolean): void {
    this.#overdue = 0;
    if (!this.#calls.has(call)) return call.onLate?.(hasTime ? Object(reply)[1] : reply);
    if (hasTime ? !Array.isArray(reply) : reply === undefined || reply === null) {
      return this.#fail(call, `sendCommand must give Redis's reply, received ${show(reply)}`, true);
    }
    this.#end(call);
    this.successes++;
    if (call.receipt !== undefined && !call.isInDoubt) freeReceipts.push(call.receipt);
    if (!hasTime) return call.resolve(reply);
    const [time, result] = reply as unknown[];
    this.#offset = Number(time) / 1000 - realClock.now();
    call.resolve(result);
  }

  #threw(call: PendingCall, error: unknown): void {
    this.#overdue = 0;
    if (!this.#calls.has(call)) return;
    const { text, mayHaveRun, duration } = classify(error);
    const now = realClock.now();
    const mayRenew = !call.isRenewed && (!call.isInDoubt || call.script.traits.isRepeatable);
    if (now >= call.deadline && mayRenew && /^(LATE |NOSCRIPT)/.test(text)) {
      // The timeout has not fired yet, so it was our own stall that kept the command back. The
      // script has not run, and gets its time again.
      call.isRenewed = true;
      call.deadline = now + this.timeout;
      this.#calls.delete(call);
      this.#calls.add(call);
    }
    if (now < call.deadline) {
      if (text.startsWith("NOSCRIPT")) return this.#send(call, true);
      if (text.startsWith("LATE ")) {
        // The command was not late by our clock, so one of the clocks has jumped. Measure them
        // again.
        this.#offset = undefined;
        return this.#send(call);
      }
    }
    call.isInDoubt ||= mayHaveRun;
    if (duration === "brief" && (!mayHaveRun || call.script.traits.isRepeatable)) {
      this.#postpone(call, text, error);
    } else this.#fail(call, text, call.isInDoubt, error);
  }

  #postpone(call: PendingCall, why: string, cause: unknown): void {
    const time = realClock.after(RETRY_DELAY);
    if (time >= call.deadline) return this.#fail(call, why, call.isInDoubt, cause);
    call.retry = realClock.setTimer(time, () => this.#send(call), "delay");
  }

  readonly #expire = (): void => {
    const now = realClock.now();
    for (const call of this.#calls) {
      if (call.deadline > now) {
        this.#timer = realClock.setTimer(call.deadline, this.#expire);
        return;
      }
      this.#overdue++;
      this.#fail(call, `Redis did not answer within ${this.timeout} ms`, true);
    }
  };

  #fail(call: PendingCall, why: string, isOutcomeUnknown: boolean, cause?: unknown): void {
    this.#end(call);
    call.controller?.abort();
    call.reject(
      locate(call.script.error(why, isOutcomeUnknown, cause), `key ${abridged(call.keys[0])}`),
    );
  }

  #end(call: PendingCall): void {
    this.#calls.delete(call);
    if (call.retry !== undefined) realClock.clearTimer(call.retry);
    if (this.#calls.size > 0) return;
    realClock.clearTimer(this.#timer!);
    this.#timer = undefined;
  }
}
