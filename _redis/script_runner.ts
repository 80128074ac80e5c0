import { mismatch, show } from "../_internal/check.ts";
import { locate, realClock, type Timer } from "../service/_core/mod.ts";
import type { RedisClient } from "./redis_client.ts";
import type { Script } from "./script.ts";

/** Errors after which Redis has done nothing, and may accept the same command in a moment. */
const TRANSIENT = /^(LOADING|BUSY|TRYAGAIN|CLUSTERDOWN|MASTERDOWN) /;
/**
 * Errors after which Redis has done nothing, and a retry will not help. After an error that is in
 * neither list, we cannot know whether the script ran.
 */
const REFUSED =
  /^(ERR|WRONGTYPE|NOAUTH|NOPERM|NOGROUP|OOM|MISCONF|READONLY|MOVED|LATE|WEFT) |^The client is closed/;
/** The client's message when the user destroys it while a command is unanswered. */
const DESTROYED = "Disconnects client";
const RETRY_DELAY = 50;
/** How often Redis is asked for its time, as clocks drift apart. */
const SYNC_INTERVAL = 1000;
const NO_DEADLINE = Number.MAX_SAFE_INTEGER;
/**
 * Once this many commands are unanswered past their deadline, new calls fail at once, because they
 * would only pile up in the client. One call in each timeout is still sent, as a probe.
 */
const MAX_OVERDUE = 10_000;

/** `sendCommand` with the second argument that `npm:redis` takes. Other clients ignore it. */
type Send = (args: string[], options?: { abortSignal: AbortSignal }) => Promise<unknown>;

interface PendingCall {
  readonly script: Script;
  readonly keys: string[];
  readonly args: string[];
  deadline: number;
  /** Whether its deadline has been renewed, which happens once at most. */
  isRenewed?: boolean;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  /** The timer of the next retry. */
  timer?: Timer;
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
 * never sent again, unless it is repeatable. Its time is real even inside `simulate()`.
 */
export class ScriptRunner {
  readonly #client: { sendCommand: Send };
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

  constructor(action: string, client: RedisClient, readonly timeout: number) {
    if (typeof client?.sendCommand !== "function") {
      const expected = "a connected Redis client, with sendCommand(args)";
      throw new TypeError(mismatch(action, "client", expected, client));
    }
    checkDuration(action, "timeout", timeout);
    this.#client = client;
  }

  /** Resolves with the script's result, or rejects with StoreError. Nothing interrupts it. */
  run(script: Script, keys: string[], args: string[], now = realClock.now()): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const deadline = now + this.timeout;
      if (this.#overdue >= MAX_OVERDUE) {
        if (now < this.#nextProbe) throw script.error("Redis is not answering", false);
        this.#nextProbe = deadline;
      }
      const call = { script, keys, args, deadline, resolve, reject, isInDoubt: false };
      this.#calls.add(call);
      this.#timer ??= realClock.setTimer(deadline, this.#expire);
      this.#send(call);
    });
  }

  /** Fails the calls that are under way, and so clears their timers. */
  abandon(why: string): void {
    for (const call of this.#calls) this.#fail(call, why, true);
  }

  #send(call: PendingCall, withSource = !this.#sent.has(call.script)): void {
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
    command.push(`${asksTime ? -redisDeadline : redisDeadline}`);
    if (offset === undefined) call.controller ??= new AbortController();
    try {
      const reply = call.controller === undefined
        ? this.#client.sendCommand(command)
        : this.#client.sendCommand(command, { abortSignal: call.controller.signal });
      reply.then(
        (reply) => this.#replied(call, reply, asksTime),
        (error) => this.#threw(call, error),
      );
    } catch (error) {
      this.#threw(call, error);
    }
  }

  #replied(call: PendingCall, reply: unknown, hasTime: boolean): void {
    this.#overdue = 0;
    if (!this.#calls.has(call)) return;
    if (hasTime ? !Array.isArray(reply) : reply === undefined || reply === null) {
      return this.#fail(call, `sendCommand must give Redis's reply, received ${show(reply)}`, true);
    }
    this.#end(call);
    if (!hasTime) return call.resolve(reply);
    const [time, result] = reply as unknown[];
    this.#offset = Number(time) / 1000 - realClock.now();
    call.resolve(result);
  }

  #threw(call: PendingCall, error: unknown): void {
    this.#overdue = 0;
    if (!this.#calls.has(call)) return;
    const text = error instanceof Error ? error.message || error.constructor.name : show(error);
    const now = realClock.now();
    if (now >= call.deadline && !call.isRenewed && /^(LATE |NOSCRIPT)/.test(text)) {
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
    const isRefused = REFUSED.test(text);
    const isPostponed = TRANSIENT.test(text);
    call.isInDoubt ||= !isRefused && !isPostponed;
    const mayRetry = isPostponed ||
      (call.script.traits.isRepeatable && !isRefused && text !== DESTROYED);
    if (mayRetry && now + RETRY_DELAY < call.deadline) {
      call.timer = realClock.setTimer(now + RETRY_DELAY, () => this.#send(call), "delay");
    } else this.#fail(call, text.replace(/^WEFT /, ""), call.isInDoubt, error);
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
    if (call.timer !== undefined) realClock.clearTimer(call.timer);
    if (this.#calls.size > 0) return;
    realClock.clearTimer(this.#timer!);
    this.#timer = undefined;
  }
}

/** A limiter's key may be an access token, so of a long one an error shows only the start. */
function abridged(key: string): string {
  return key.replace(/\{([^}]{8})[^}]{9,}\}/, "{$1…}");
}

/** Allows up to about 30 years, so that adding Redis's time still gives an exact integer. */
export function checkDuration(action: string, name: string, value: number): void {
  if (typeof value === "number" && value > 0 && value <= 1e12) return;
  throw new RangeError(mismatch(action, name, "milliseconds, above 0 and at most 1e12", value));
}
