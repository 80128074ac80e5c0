// Models of interval and mapConcurrent. harness.ts says what a model is.
import assert from "node:assert/strict";
import { interval, ManualResetEvent, mapConcurrent, thisFiber, withTimeout } from "@weft/weft";
import { TICK } from "./harness.ts";

/** `next()` takes no options, so a block brings them. One that has expired refuses every call. */
function next(step, iterator, want) {
  return step.wait(want, (options) => {
    want.isRefused = options.timeout === 0;
    return withTimeout(options, () => iterator.next());
  });
}

export function intervals(size, { service }) {
  // The fraction keeps each tick off the instants of all else.
  const ms = (1 + size % 3) * TICK / 2 + 1 / 128;
  const real = interval(ms);
  let [start, tick] = [undefined, 1];
  return {
    needsOwnInstants: true,
    steps: { next: (step) => next(step, real, { since: service.now() }) },
    serve(waiting, time) {
      for (const call of waiting.filter(({ want }) => !want.isRefused)) {
        start ??= call.want.since;
        const due = start + tick * ms;
        if (due > time) return;
        tick = Math.max(tick, Math.floor((call.want.since - start) / ms)) + 1;
        call.grant({ done: false, value: due });
      }
    },
  };
}

/** One mapConcurrent over the numbers below `length`. Each call runs until it is told to end. */
class Mapping {
  calls = [];
  /** The values whose calls have returned, in that order. */
  returned = [];
  yielded = 0;
  taken = 0;
  isOpen = false;

  constructor(n, id) {
    this.name = `call ${id}`;
    Object.assign(this, { length: n % 5, limit: 1 + n % 3, ordered: n % 2 === 0 });
    this.real = mapConcurrent(this.#source(), async (value) => {
      const gate = new ManualResetEvent((n >> 2 + value) % 2 === 0);
      this.calls.push({ value, gate, fiber: thisFiber.current });
      try {
        await gate.wait();
      } catch (error) {
        using _off = thisFiber.disableInterruption();
        await thisFiber.yield();
        throw error;
      }
      this.returned.push(value);
      return value;
    }, this);
  }

  *#source() {
    this.isOpen = true;
    try {
      while (this.taken < this.length) yield this.taken++;
    } finally {
      this.isOpen = false;
    }
  }

  /** What `next()` gives now, if it need not wait. The source ends in the reader's last turn. */
  take(fibers) {
    if (this.yielded === this.length) {
      const isReading = fibers.some(({ name }) => name === `source of ${this.name}`);
      return isReading ? undefined : { done: true, value: undefined };
    }
    const value = this.ordered ? this.yielded : this.returned[this.yielded];
    if (this.returned.includes(value)) return this.yielded++, { done: false, value };
  }

  assertCleanedUp() {
    assert.ok(!this.isOpen, "the source was left open");
    assert.equal(this.calls.length, this.taken, "a value was taken and dropped");
    assert.ok(!this.calls.some(({ fiber }) => fiber.isAlive), "a call was left running");
  }
}

export function concurrentMaps(_size, { service }) {
  const all = [];
  /** Each fiber iterates one mapping at a time, and abandons it if it ends first. */
  const current = new Map();
  const some = (n) => [...current.values()][n % current.size];

  async function ask(step) {
    const { actor, n } = step;
    // A cancellation has gone down to the calls, even if this step is shielded.
    if (actor.isCancelled) current.delete(actor);
    if (!current.has(actor)) current.set(actor, all[all.length] = new Mapping(n, all.length));
    const mapping = current.get(actor);
    const amend = (outcome) => {
      if (outcome?.value?.done === false) return outcome;
      mapping.assertCleanedUp();
      current.delete(actor);
      return outcome;
    };
    await next(step, mapping.real, { mapping, amend });
  }

  return {
    needsOwnInstants: true,
    isUnpaired: true,
    steps: {
      ask,
      askAgain: ask,
      end: ({ n }) => some(n)?.calls.findLast((_, index) => index <= (n >> 3) % 4)?.gate.set(),
      endAll: ({ n }) => some(n)?.calls.forEach(({ gate }) => gate.set()),
    },
    serve(waiting) {
      for (const { want, grant } of waiting) {
        const step = want.isRefused ? undefined : want.mapping.take(service.dump());
        if (step !== undefined) grant(step);
      }
    },
    compare() {
      for (const { taken, yielded, limit } of all) assert.ok(taken - yielded <= limit);
    },
    finish() {
      for (const mapping of all) mapping.assertCleanedUp();
      assert.equal(service.size, 1, "a fiber outlived its mapConcurrent");
    },
  };
}
