// Models of Mutex with UniqueLock, and of ConditionVariable. harness.ts says what a model is.
import assert from "node:assert/strict";
import { ConditionVariable, LockError, Mutex, UniqueLock } from "@weft/weft";
import { outcomeOf } from "./referee.ts";

export function mutex(_size, _referee, real = new Mutex()) {
  /** The `want` that was granted: its `actor`, and its `lock` if that is a UniqueLock. */
  let holder;
  const holds = (actor) => holder?.actor === actor;
  const leave = (actor) => {
    if (!holds(actor)) return;
    if (holder.lock === undefined) real.unlock();
    else holder.lock.move()[Symbol.dispose]();
    // What was moved from owns nothing, so this must not unlock the next holder's lock.
    holder.lock?.[Symbol.dispose]();
    holder = undefined;
  };
  return {
    steps: {
      lock: (step) => step.wait({ actor: step.actor }, (options) => real.lock(options)),
      guard(step) {
        const want = { actor: step.actor };
        return step.wait(want, async (options) => void (want.lock = await real.guard(options)));
      },
      async lockDeferred(step) {
        const want = { actor: step.actor };
        const lock = new UniqueLock(real, "defer");
        await step.wait(want, (options) => lock.lock(options).then(() => void (want.lock = lock)));
        assert.equal(lock.ownsLock, want.lock !== undefined);
      },
      tryLock(step) {
        const lock = step.n % 2 === 0 ? undefined : new UniqueLock(real, "try");
        step.try({ actor: step.actor, lock }, lock?.ownsLock ?? real.tryLock());
      },
      unlock: ({ actor }) => holds(actor) ? leave(actor) : assert.throws(unlock, LockError),
      release: ({ actor }) => leave(actor),
    },
    serve([first]) {
      if (holder !== undefined || first === undefined) return;
      holder = first.want;
      first.grant();
    },
    compare: () => assert.equal(real.isLocked, holder !== undefined),
    leave,
    finish: () => assert.ok(real.tryLock(), "the lock leaked"),
    holder: () => holder,
    drop: () => holder = undefined,
  };

  function unlock() {
    real.unlock();
  }
}

export function conditionVariable(size, referee) {
  const real = new ConditionVariable();
  /** For each fiber inside `wait`, what tells the model that it asks for the lock again. */
  const relocks = new Map();
  const realMutex = new class extends Mutex {
    override lock(options) {
      for (const [actor, relock] of relocks) if (actor.fiber.state === "running") relock();
      return super.lock(options);
    }
  }();
  const lock = mutex(size, referee, realMutex);
  const sleepers = () => referee.waiting.filter((call) => call.want.isSleeper);
  let isReady = false;

  async function wait(step, hasPredicate) {
    const { actor } = step;
    if (lock.holder()?.actor !== actor) await lock.steps[step.n % 2 ? "lock" : "guard"](step);
    const held = lock.holder();
    if (held?.actor !== actor) return;

    const { options, limits } = step.limits();
    let last = { outcome: referee.refusal(actor, limits) };
    const sleep = () => {
      lock.drop();
      last = referee.open(actor, { isSleeper: true }, { ...limits, onTimeout: { value: false } });
    };
    const until = () => {
      referee.catchUp();
      assert.equal(lock.holder(), held, "the predicate was called without the lock");
      const hasTimedOut = last.outcome?.value === false;
      last = {
        outcome: isReady || hasTimedOut ? { value: isReady } : referee.refusal(actor, limits),
      };
      if (last.outcome === undefined) sleep();
      return isReady;
    };
    relocks.set(actor, () => {
      step.resumed();
      assert.ok(last.outcome, "it was woken, but waits in the model");
      referee.open(actor, held, { isShielded: true });
    });
    if (hasPredicate) options.until = until;
    else if (last.outcome === undefined) sleep();

    const outcome = await outcomeOf(real.wait(held.lock ?? realMutex, options), actor);
    relocks.delete(actor);
    step.resumed();
    assert.deepEqual(outcome, last.outcome);
    assert.equal(lock.holder(), held, "it returned without the lock");
    if (step.n % 3 > 0) lock.leave(actor), referee.serve();
  }

  return {
    ...lock,
    // The lock belongs to the fiber, so two waits of one fiber would unlock for each other.
    isUnpaired: true,
    steps: {
      wait: (step) => wait(step, false),
      waitUntil: (step) => wait(step, true),
      lock: lock.steps.lock,
      unlock: lock.steps.unlock,
      notifyOne({ n }) {
        isReady = n % 2 === 0;
        real.notifyOne();
        sleepers()[0]?.grant(true);
      },
      notifyAll({ n }) {
        isReady = n % 2 === 0;
        real.notifyAll();
        for (const call of sleepers()) call.grant(true);
      },
    },
    serve: (waiting) => lock.serve(waiting.filter((call) => !call.want.isSleeper)),
  };
}
