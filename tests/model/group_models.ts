// Models of FiberGroup and scope. harness.ts says what a model is.
import assert from "node:assert/strict";
import { FiberGroup, ManualResetEvent, scope, thisFiber } from "@weft/weft";
import { INTERRUPTED } from "./referee.ts";

/** A group's fibers. Each runs until it is told to end, and takes a turn to clean up. */
class Members {
  live = [];
  all = [];
  /** What they threw, and nobody has collected. */
  failures = [];
  /** A fiber's own failure would be the group's to report, so broken rules are kept here. */
  faults = [];

  constructor(limit, referee) {
    this.referee = referee;
    this.limit = limit;
  }

  execute(group, fails) {
    const member = { gate: new ManualResetEvent(), hasStarted: false, isCancelled: false };
    member.fiber = group.execute(async () => {
      member.hasStarted = true;
      this.#catchUp();
      if (member.isCancelled) this.faults.push("a cancelled fiber started");
      if (!this.#withSlots().includes(member)) this.faults.push("a fiber started out of turn");
      member.isDone = await member.gate.wait().then(() => true, () => false);
      this.#catchUp();
      using _off = thisFiber.disableInterruption();
      await thisFiber.yield();
      if (!fails) return;
      this.failures.push(member.fiber.id);
      throw member.fiber.id;
    });
    this.live.push(member);
    this.all.push(member);
  }

  #catchUp() {
    try {
      this.referee.catchUp();
    } catch (error) {
      this.faults.push(error.message);
    }
  }

  /** Slots go in order of arrival, so the first `limit` of the living have them. */
  #withSlots() {
    this.update();
    return this.live.slice(0, this.limit);
  }

  update() {
    this.live = this.live.filter((member) => member.fiber.isAlive);
  }

  pick(n) {
    return this.live[n % this.live.length];
  }

  compare() {
    assert.deepEqual(this.faults, []);
    for (const { fiber, hasStarted } of this.#withSlots()) {
      assert.ok(hasStarted || fiber.state === "ready", "a slot is free, but a fiber is held back");
    }
    for (const { fiber, isCancelled } of this.live) {
      assert.ok(!isCancelled || fiber.interruptionRequested, "a fiber was not cancelled");
    }
  }
}

/** The ids that a join threw, alone or in an AggregateError. Any other error is thrown on. */
function thrownIds(error) {
  if (typeof error === "number") return [error];
  if (error instanceof AggregateError && error.errors.length > 1) return error.errors;
  throw error;
}

export function fiberGroup(size, referee) {
  const members = new Members([1, 2, 3, Infinity][size % 4], referee);
  const real = new FiberGroup({ limit: members.limit });
  const joinAll = (options?) => real.joinAll(options).then(() => [], thrownIds);
  const cancel = (member) => member && (member.isCancelled = true);
  return {
    // A member may end between two steps, which has to be told apart from a timeout there.
    needsOwnInstants: true,
    steps: {
      execute: ({ n }) => members.execute(real, n % 3 === 0),
      executeTwo: ({ n }) => [n % 3, n % 5].forEach((m) => members.execute(real, m === 0)),
      joinAll: (step) => step.wait({}, joinAll),
      end: ({ n }) => members.pick(n)?.gate.set(),
      cancel: ({ n }) => cancel(members.pick(n)) && members.pick(n).fiber.cancel(),
      all: ({ n }) =>
        n % 2 ? real.interruptAll() : (real.cancelAll(), members.live.forEach(cancel)),
    },
    serve(waiting) {
      members.update();
      if (members.live.length > 0 || waiting.length === 0) return;
      for (const call of waiting) call.grant(members.failures);
      members.failures = [];
    },
    compare() {
      members.compare();
      assert.deepEqual([...real].map(({ id }) => id), members.live.map(({ fiber }) => fiber.id));
    },
    async finish() {
      for (const { gate } of members.live) gate.set();
      assert.deepEqual(await joinAll(), members.failures);
      members.compare();
    },
  };
}

export function scopes(_size, referee) {
  const open = new Set();
  const some = (n) => [...open][n % open.size];

  async function enter(step) {
    const { actor, n } = step;
    const members = new Members(1 + n % 3, referee);
    const want = { members };
    // Failures come in place of any other outcome, and so does the result of work that was all
    // done. An interruption then stays pending.
    want.amend = (outcome) => {
      assert.deepEqual(members.live, [], "the scope ended before its fibers");
      const isDone = want.body !== undefined && members.all.every((member) => member.isDone);
      if (members.failures.length === 0 && !isDone) return outcome;
      if (outcome === INTERRUPTED) actor.isInterrupted = true;
      return { value: members.failures.length > 0 ? members.failures : "result" };
    };
    const body = (group) => {
      Object.assign(want, { group, body: thisFiber.current });
      for (let i = (n >> 2) % 4; i > 0; i--) members.execute(group, (n >> 4 + 2 * i) % 4 === 0);
      return "result";
    };
    open.add(want);
    const limit = members.limit;
    await step.wait(want, (options) => scope(body, { ...options, limit }).catch(thrownIds));
    open.delete(want);
  }

  return {
    needsOwnInstants: true,
    isUnpaired: true,
    steps: {
      enter,
      end: ({ n }) => some(n)?.members.pick(n >> 3)?.gate.set(),
      endAll: ({ n }) => some(n)?.members.live.forEach((member) => member.gate.set()),
      execute({ n }) {
        const { members, group } = some(n) ?? {};
        if (members?.live.length > 0) members.execute(group, n % 5 === 0);
        else if (group) assert.throws(() => group.execute(() => {}), /scope that has ended/);
      },
    },
    serve(waiting) {
      for (const want of open) {
        const { members, body } = want;
        const call = waiting.find((call) => call.want === want);
        members.update();
        if (call === undefined || members.failures.length > 0) {
          for (const member of members.live) member.isCancelled = true;
        }
        if (body?.isAlive === false && members.live.length === 0) call?.grant("result");
      }
    },
    compare: () => open.forEach(({ members }) => members.compare()),
    finish: () => assert.equal(referee.service.size, 1, "a fiber outlived its scope"),
  };
}
