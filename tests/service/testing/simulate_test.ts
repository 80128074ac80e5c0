import assert from "node:assert/strict";
import {
  BoundedChannel,
  FiberGroup,
  interruptible,
  ManualResetEvent,
  MemoryRateLimiter,
  Mutex,
  Service,
  sleepFor,
  sleepUntil,
  thisFiber,
  TimeoutError,
} from "@weft/weft";
import { DeadlockError, explore, simulate } from "@weft/weft/testing";
import { delay, range, testService } from "../../support/mod.ts";

const HOUR = 3_600_000;
const forever = () => new ManualResetEvent().wait();
const fail = (error) => Promise.reject(error);
const is = (expected) => (error) => error === expected;

/** The virtual milliseconds that `main` takes. */
const elapsed = (main, options?) =>
  simulate(async (service) => {
    const start = service.now();
    await main(service);
    return service.now() - start;
  }, options);

// Time

Deno.test("an hour of sleep takes no real wait", async () => {
  assert.equal(await elapsed(() => sleepFor(HOUR)), HOUR);
  const bySeconds = async () => {
    for (const _ of range(3600)) await sleepFor(1000);
  };
  assert.equal(await elapsed(bySeconds, { seed: 1 }), HOUR);
});

Deno.test("timeouts, deadlines and dates are virtual", async () => {
  const never = () => new Promise(() => {});
  for (
    const wait of [
      (now) => sleepUntil(now + HOUR),
      (now) => sleepUntil(new Date(now + HOUR)),
      (now) => new BoundedChannel(1).pop({ deadline: now + HOUR }),
      () => assert.rejects(interruptible(never, { timeout: HOUR }), TimeoutError),
    ]
  ) assert.equal(await elapsed((service) => wait(service.now())), HOUR);
});

Deno.test("sleepers wake in order of time under every seed", async () => {
  await explore(async (service) => {
    const woken = [];
    const sleep = (ms) => sleepFor(ms).then(() => woken.push(ms));
    await Promise.all([30, 0.25, 10, 20].map((ms) => service.execute(sleep, ms)));
    assert.deepEqual(woken, [0.25, 10, 20, 30]);
  });
});

Deno.test("the limiter refills on virtual time", async () => {
  const limiter = () => new MemoryRateLimiter({ burst: 2, rate: 1 });
  const acquiring = async (service) => {
    const shared = limiter();
    await Promise.all(range(62).map(() => service.execute(() => shared.acquire("key"))));
  };
  assert.equal(await elapsed(acquiring, { seed: 1 }), 60_000);
  await simulate(async () => {
    const own = limiter();
    assert.equal(own.checkpoint("key", 5), 2);
    await sleepFor(999);
    assert.equal(own.decide("key").retryAfter, 1);
    await sleepFor(1);
    assert.equal(own.decide("key").granted, true);
  });
});

Deno.test("a fiber that polls does not stop the clock, on any service", async () => {
  for (const serviceFor of [(service) => service, () => new Service()]) {
    const polling = (service) => {
      const sleeper = service.execute(sleepFor, HOUR);
      return serviceFor(service).execute(async () => {
        while (sleeper.isAlive) await thisFiber.yield();
      });
    };
    assert.equal(await elapsed(polling, { seed: 1 }), HOUR);
  }
});

// The end, and failures

Deno.test("without a seed, fibers run first come, first served", async () => {
  const order = [];
  await simulate((service) =>
    Promise.all(range(9).map((n) => service.execute(() => order.push(n))))
  );
  assert.deepEqual(order, range(9));
});

Deno.test("when main ends, the fibers of every service are cancelled and clean up", async () => {
  const cleaned = [];
  const linger = (name) => {
    thisFiber.atExit(async () => {
      await sleepFor(100);
      cleaned.push(name);
    });
    return sleepFor(HOUR);
  };
  const result = await simulate(async (service) => {
    service.execute(linger, "own");
    new Service().execute(linger, "other");
    await sleepFor(1);
    return "result";
  });
  assert.deepEqual([result, cleaned.sort()], ["result", ["other", "own"]]);

  let late;
  await simulate(async (service) => {
    service.execute(() => forever().finally(() => void (late = new Service().execute(forever))));
    await sleepFor(1);
  });
  assert.equal(late.isAlive, false);
});

Deno.test("a fiber that outlives the stop fails the simulation by name", async () => {
  const stubborn = () => new Promise(() => {});
  await assert.rejects(
    simulate((service) => (service.execute(stubborn), sleepFor(1))),
    /TimeoutError: Service.stop timed out[^]*"stubborn"/,
  );
});

Deno.test("it rejects with what main threw, or with the failures that nobody joined", async () => {
  const [one, two] = [new Error("one"), new Error("two")];
  await assert.rejects(simulate(() => fail(one)), is(one));
  const leaving = (...errors) => (service) => {
    for (const error of errors) service.execute(fail, error);
    return sleepFor(1);
  };
  await assert.rejects(simulate(leaving(one)), is(one));
  await assert.rejects(simulate(leaving(one, two)), { name: "AggregateError", errors: [one, two] });
  await assert.rejects(simulate(() => (new FiberGroup().execute(fail, one), sleepFor(1))), is(one));
});

Deno.test("a failure that is joined late does not fail the simulation", async () => {
  await explore(async (service) => {
    const fiber = service.execute(fail, new Error("late"));
    await sleepFor(HOUR);
    await assert.rejects(fiber.join(), /late/);
  }, { runs: 10 });
});

// Deadlocks

Deno.test("DeadlockError says who waits for what, and the fibers are cleaned up", async () => {
  const [a, b] = [new Mutex(), new Mutex()];
  const take = async (first, second) => {
    using _first = await first.guard();
    await sleepFor(1);
    using _second = await second.guard();
  };
  let main, left, right;
  const error = await simulate((service) => {
    main = thisFiber.id;
    left = service.execute({ name: "left" }, take, a, b);
    right = service.execute({ name: "right" }, take, b, a);
    return left.join();
  }).catch((error) => error);

  assert.ok(error instanceof DeadlockError);
  assert.deepEqual(error.fibers, [
    { id: main, name: "main", state: "waiting", waitingFor: "Fiber.join", blockedBy: left.id },
    { id: left.id, name: "left", state: "waiting", waitingFor: "Mutex.lock", blockedBy: right.id },
    { id: right.id, name: "right", state: "waiting", waitingFor: "Mutex.lock", blockedBy: left.id },
  ]);
  assert.match(error.message, /"left" \(#\d+\) waits for Mutex.lock, blocked by "right"/);
  assert.deepEqual([left.isAlive, right.isAlive, a.isLocked, b.isLocked], Array(4).fill(false));
});

Deno.test("a deadlock that a failure caused is reported as that failure", async () => {
  const cause = new Error("the producer failed");
  for (const ownerFor of [(service) => service, () => new FiberGroup()]) {
    const main = (service) => (ownerFor(service).execute(fail, cause), forever());
    await assert.rejects(simulate(main), is(cause));
  }
});

Deno.test("what fails while a deadlock is broken up does not hide it", async () => {
  const main = (service) =>
    service.execute(() => forever().catch(() => fail("in clean-up"))).wait();
  await assert.rejects(simulate(main), DeadlockError);
});

Deno.test("a foreign await is no deadlock, until it is over", async () => {
  for (const foreign of [() => delay(5), () => interruptible(() => delay(5))]) {
    const waking = async (service) => {
      const event = new ManualResetEvent();
      service.execute(() => foreign().then(() => event.set()));
      await event.wait();
      await foreign();
      await sleepFor(HOUR);
    };
    assert.equal(await elapsed(waking, { seed: 1 }), HOUR);
    await assert.rejects(simulate(() => foreign().then(forever)), DeadlockError);
  }
});

Deno.test("stream views, which run outside the fibers, work in a simulation", async () => {
  const values = await simulate(async (service) => {
    const [from, to] = [new BoundedChannel(2), new BoundedChannel(2)];
    const piping = from.readable.pipeTo(to.writable);
    service.execute(async () => {
      for (const n of range(2000)) await from.push(n, { timeout: 1 });
      from.close();
    });
    return (await Promise.all([Array.fromAsync(to), piping]))[0];
  }, { seed: 1 });
  assert.deepEqual(values, range(2000));
});

// Beside others

Deno.test("simulations side by side, and one inside another, each have their own time", async () => {
  const sleeping = (ms) => async () => {
    for (const _ of range(100)) await sleepFor(ms);
  };
  const times = await Promise.all([1, 20, 300].map((ms) => elapsed(sleeping(ms), { seed: ms })));
  assert.deepEqual(times, [100, 2000, 30_000]);
  assert.equal(await elapsed(async () => assert.equal(await elapsed(sleeping(1)), 100)), 0);
});

Deno.test("a real service beside a simulation keeps real time, and gets its turns", async () => {
  await using real = testService();
  const sleeper = real.execute(sleepFor, HOUR);
  const napper = real.execute(sleepFor, 5);
  await real.execute(() =>
    simulate(async () => {
      do await sleepFor(HOUR); while (napper.isAlive);
    })
  );
  assert.equal(sleeper.isAlive, true);
});

Deno.test("code that yields without pause beside a simulation does not hold it up", async () => {
  let time;
  elapsed(() => sleepFor(HOUR)).then((result) => time = result);
  while (time === undefined) await thisFiber.yield();
  assert.equal(time, HOUR);
});

Deno.test("simulate refuses bad arguments", async () => {
  const main = () => assert.fail("ran");
  await assert.rejects(simulate(), /TypeError: Cannot simulate: main must be a function/);
  for (const options of [7, null]) {
    await assert.rejects(simulate(main, options), /TypeError: Cannot simulate: options must be/);
  }
  for (const seed of [0.5, NaN, Infinity, 2 ** 53, "1", null]) {
    await assert.rejects(simulate(main, { seed }), /RangeError: Cannot simulate: seed must be/);
  }
});
