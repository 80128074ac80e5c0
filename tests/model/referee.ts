// Keeps a sequential model in step with the real primitive. The referee knows the rules that all
// waits share (interruption, abort, timeout); a model only says which waiters can be served.
import assert from "node:assert/strict";
import { FiberInterruptedError, TimeoutError } from "@weft/weft";

export const INTERRUPTED = { threw: "its interruption" };
export const ABORTED = { threw: "the signal's reason" };
export const TIMED_OUT = { threw: "TimeoutError" };
export const ABORT_REASON = new Error("aborted");

/** What a call came to, in a form that can be compared. */
export function outcomeOf(promise, actor) {
  return promise.then((value) => ({ value }), (error) => {
    if (error instanceof FiberInterruptedError && error.fiberId === actor.fiber.id) {
      return INTERRUPTED;
    }
    if (error instanceof assert.AssertionError) throw error;
    if (error === ABORT_REASON) return ABORTED;
    return error instanceof TimeoutError ? TIMED_OUT : { threw: error };
  });
}

export class Referee {
  /** The calls that wait in the model, in order of arrival. */
  waiting = [];
  /** How many calls came to each kind of end, which shows what the programs reach. */
  tally;
  model;

  constructor(service, tally) {
    this.service = service;
    this.tally = tally;
  }

  /** Enters a call in the model. Its `outcome` is set as soon as the model knows it. */
  open(actor, want, { deadline = Infinity, signal, isShielded, isTied, onTimeout } = {}) {
    const call = { actor, want, deadline, signal, isShielded, isTied, outcome: undefined };
    call.timedOut = onTimeout ?? TIMED_OUT;
    call.grant = (value) => this.#close(call, { value }, "granted");
    this.waiting.push(call);
    this.serve();
    if (call.outcome === undefined) {
      call.hasWaited = deadline > this.service.now();
      if (!call.hasWaited) this.#withdraw([call], call.timedOut);
    }
    return call;
  }

  /** What a call owes before it does anything, if it may not go on. */
  refusal(actor, { signal, isShielded } = {}) {
    if (!isShielded && (actor.isCancelled || actor.isInterrupted)) {
      actor.isInterrupted = false;
      return INTERRUPTED;
    }
    return signal?.aborted ? ABORTED : undefined;
  }

  interrupt(actor, how) {
    // Interruptions merge until the fiber has seen one.
    if (actor.isDelivering && !actor.fiber.interruptionRequested) actor.isDelivering = false;
    actor.fiber[how]();
    if (how === "cancel") actor.isCancelled = true;
    const calls = this.waiting.filter((call) => call.actor === actor && !call.isShielded);
    if (calls.length > 0) actor.isDelivering = true;
    else if (!actor.isDelivering) actor.isInterrupted = true;
    this.#withdraw(calls, INTERRUPTED, "interrupted");
  }

  abort(controller) {
    controller.abort(ABORT_REASON);
    const calls = this.waiting.filter((call) => call.signal === controller.signal);
    this.#withdraw(calls, ABORTED, "aborted");
  }

  /** Applies the timeouts that have fired since the last step, then compares. */
  catchUp() {
    const now = this.service.now();
    const due = this.waiting.filter((call) => call.deadline <= now);
    for (const call of due.sort((a, b) => a.deadline - b.deadline)) {
      this.serve(call.deadline);
      // Of timers that share an instant, the schedule may not have fired all yet.
      const isPending = call.isTied && call.deadline === now && isParked(call);
      if (call.outcome === undefined && !isPending) {
        this.#withdraw([call], call.timedOut, "timed out", call.deadline);
      }
    }
    this.serve();
    this.compare();
  }

  serve(time = this.service.now()) {
    this.model.serve([...this.waiting], time);
  }

  compare() {
    this.model.compare?.();
    for (const call of this.waiting) {
      if (!call.isTied || isParked(call)) continue;
      assert.fail(`${call.actor.fiber.name} was woken, but waits in the model`);
    }
  }

  #withdraw(calls, outcome, why?, time?) {
    for (const call of calls) this.#close(call, outcome, why);
    this.serve(time);
  }

  #close(call, outcome, why) {
    assert.equal(call.outcome, undefined, "the model ended a call twice");
    call.outcome = outcome;
    this.waiting.splice(this.waiting.indexOf(call), 1);
    if (call.hasWaited) this.tally[why] = (this.tally[why] ?? 0) + 1;
  }
}

const isParked = (call) => call.actor.fiber.state === "waiting";
