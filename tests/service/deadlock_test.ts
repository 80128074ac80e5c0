import assert from "node:assert/strict";
import {
  ConditionVariable,
  FiberGroup,
  HttpServer,
  interruptible,
  mapConcurrent,
  Mutex,
  Once,
  RwLock,
  scope,
  Service,
  sleepFor,
  sseResponse,
  thisFiber,
  ThreadMutex,
  UniqueLock,
  withTimeout,
} from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { at, mark } from "../support/diagnostics.ts";
import { ENGINES } from "../support/http.ts";
import { delay, range, until } from "../support/mod.ts";

const never = () => new Promise(() => {});
const { signal } = new AbortController();

async function drain(results) {
  for await (const _ of results);
}

/** Takes `first`, and a moment later calls `second`. */
async function holding(first, second) {
  using _first = await (first.guard?.() ?? first.read());
  await sleepFor(1);
  await second(mark("holding"));
}

/** Two fibers that take two locks in opposite orders. The first takes its second by `take`. */
function crossed(group, take = (mutex) => mutex.lock(), options = {}, Lock = Mutex) {
  const [a, b] = [new Lock(), new Lock()];
  return [
    group.execute({ name: "one", ...options }, holding, a, () => take(b)),
    group.execute({ name: "two" }, holding, b, () => a.lock(mark("two"))),
  ];
}

function watchedService() {
  const errors = [];
  const onError = (error) => error.name === "DeadlockError" && errors.push(error);
  const service = new Service({ diagnostics: { stallAfter: Infinity }, onError });
  return Object.assign(service, { errors });
}

const membersOf = ({ message }) =>
  [...message.matchAll(/^ {2}"(.*?)" \(#\d+\) waits for (.*?),/gm)]
    .map(([, name, wait]) => `${name}: ${wait}`);

/** The members of each cycle that is reported in the first virtual second of a program. */
function cyclesOf(program, seed) {
  return simulate(async () => {
    const service = watchedService();
    program(service);
    await sleepFor(1000);
    const cycles = service.errors.map(membersOf);
    service.stop({ timeout: 10 });
    await service.run();
    return cycles;
  }, { seed });
}

const LOCKS = ["one: Mutex.lock", "two: Mutex.lock"];

const DEADLOCKS = {
  "two mutexes": [(service) => crossed(service), LOCKS],
  "a UniqueLock": [
    (service) => crossed(service, (it) => new UniqueLock(it, "defer").lock()),
    LOCKS,
  ],
  "two ThreadMutexes": [
    (service) => crossed(service, undefined, {}, ThreadMutex),
    ["one: ThreadMutex.lock", "two: ThreadMutex.lock"],
  ],
  "a withTimeout with no limit": [
    (service) => crossed(service, (it) => withTimeout(Infinity, () => it.lock())),
    LOCKS,
  ],
  "a limit that is held off": [
    (service) =>
      crossed(service, (mutex) =>
        withTimeout(5000, async () => {
          using _off = thisFiber.disableInterruption();
          await mutex.lock();
        })),
    LOCKS,
  ],
  "a race whose other wait has ended": [
    (service) => crossed(service, (it) => Promise.all([it.lock(), sleepFor(100)])),
    LOCKS,
  ],
  "a wait after foreign and plain awaits": [(service) =>
    crossed(service, async (mutex) => {
      await null;
      await new Promise(queueMicrotask);
      return mutex.lock();
    }), LOCKS],
  "async functions that return each other's promises": [(service) => {
    // deno-lint-ignore require-await
    const passOn = (call) => async (mutex) => call(mutex);
    const wrap = (call) => async (mutex) => void await call(mutex);
    const take = wrap(wrap(passOn(passOn(wrap((it) => it.lock())))));
    crossed(service, (mutex) => Promise.resolve(mutex).then(take));
  }, LOCKS],
  "Promise.all of async functions": [(service) => {
    const take = async (mutex) => void await mutex.lock();
    crossed(service, (it) => Promise.all([take(it), take(it), take(it)]));
  }, LOCKS],
  "a fiber that locks twice": [(service) => {
    const mutex = new Mutex();
    service.execute({ name: "self" }, holding, mutex, () => mutex.lock());
  }, ["self: Mutex.lock"]],
  "a reader that asks to write, beside another reader": [(service) => {
    const lock = new RwLock();
    service.execute(holding, lock, () => sleepFor(5000));
    service.execute({ name: "self" }, holding, lock, () => lock.write());
  }, ["self: RwLock.write"]],
  "a second read behind a writer, once a timed writer has left": [(service) => {
    const lock = new RwLock();
    service.execute({ name: "reader" }, holding, lock, () => lock.read());
    service.execute(() => sleepFor(0.2).then(() => lock.write({ timeout: 100 })));
    service.execute({ name: "writer" }, () => sleepFor(0.5).then(() => lock.write()));
  }, ["reader: RwLock.read", "writer: RwLock.write"]],
  "a condition's reacquire, which no timeout or signal ends": [(service) => {
    const [mutex, changed] = [new Mutex(), new ConditionVariable()];
    const waiter = service.execute({ name: "waiter", signal }, async () => {
      await changed.wait(await mutex.guard(), { timeout: 5000 });
    });
    service.execute({ name: "notifier" }, holding, mutex, () => (changed.notifyOne(), waiter));
  }, ["waiter: Mutex.lock", "notifier: Fiber.join"]],
  "two joins": [(service) => {
    const one = service.execute({ name: "one" }, async () => await two);
    const two = service.execute({ name: "two" }, () => one.wait());
  }, ["one: Fiber.join", "two: Fiber.wait"]],
  "Promise.all of fibers": [(service) => {
    const mutex = new Mutex();
    const start = () => service.execute({ name: "child" }, () => mutex.lock());
    service.execute({ name: "all" }, holding, mutex, () => Promise.all(range(100).map(start)));
  }, ["all: Fiber.join", "child: Mutex.lock"]],
  "joinAll, with a member that is not the first": [(service) => {
    const [mutex, group] = [new Mutex(), new FiberGroup()];
    service.execute({ name: "owner" }, holding, mutex, () => {
      group.execute(sleepFor, 5000);
      group.execute({ name: "member" }, () => mutex.lock());
      return group.joinAll();
    });
  }, ["owner: FiberGroup.joinAll", "member: Mutex.lock"]],
  "a blocked fiber that is added to a group later": [(service) => {
    const [mutex, group] = [new Mutex(), new FiberGroup()];
    group.add(service.execute(sleepFor, 5000));
    service.execute({ name: "owner" }, holding, mutex, () => group.joinAll());
    const late = service.execute({ name: "late" }, () => sleepFor(5).then(() => mutex.lock()));
    service.execute(() => sleepFor(500).then(() => group.add(late)));
  }, ["owner: FiberGroup.joinAll", "late: Mutex.lock"]],
  "a member that joins one which the limit holds back": [(service) =>
    service.execute(() => {
      const group = new FiberGroup({ limit: 1 });
      group.execute({ name: "first" }, () => group.execute({ name: "second" }, () => {}));
    }), ["first: Fiber.join", "second: FiberGroup.execute"]],
  "a scope's member and its caller": [(service) => {
    const mutex = new Mutex();
    service.execute({ name: "caller" }, holding, mutex, () =>
      scope((group) => {
        group.execute(sleepFor, 5000);
        group.execute({ name: "member" }, () => mutex.lock());
      }));
  }, ["caller: scope", "member: Mutex.lock"]],
  "two members of a scope": [
    (service) => service.execute(() => scope((group) => void crossed(group))),
    LOCKS,
  ],
  "a Once and its caller": [(service) => {
    const mutex = new Mutex();
    const once = new Once(() => mutex.lock());
    service.execute({ name: "caller" }, holding, mutex, () => once.get());
  }, ["caller: Once.get", "Once: Mutex.lock"]],
  ...Object.fromEntries([true, false].map((ordered) => [`mapConcurrent, ordered: ${ordered}`, [
    (service) => {
      const mutex = new Mutex();
      const results = mapConcurrent(range(9), () => mutex.lock(), { limit: 3, ordered, name: "f" });
      service.execute({ name: "loop" }, holding, mutex, () => drain(results));
    },
    ["loop: mapConcurrent", "f: Mutex.lock"],
  ]])),
};

for (const [name, [program, members]] of Object.entries(DEADLOCKS)) {
  Deno.test(`a deadlock: ${name}`, async () => {
    for (const seed of [undefined, 1, 2]) {
      assert.deepEqual(await cyclesOf(program, seed), [members]);
    }
  });
}

const taking = (take) => (service) => crossed(service, take);

/** The lock is raced with a promise that a third fiber has made and awaits. */
const racingShared = (make) => (service) => {
  let shared;
  service.execute(async () => void await (shared = make()));
  crossed(service, (it) => Promise.race([it.lock(), shared]));
};

const NO_DEADLOCKS = {
  "a timeout": taking((it) => it.lock({ timeout: 5000 })),
  "a signal": taking((it) => it.lock({ signal })),
  "withTimeout": taking((it) => withTimeout(5000, () => it.lock())),
  "withTimeout's signal": taking((it) => withTimeout({ signal }, () => it.lock())),
  "the fiber's signal": (service) => crossed(service, undefined, { signal }),
  "a race with a sleep": taking((it) => Promise.race([it.lock(), sleepFor(5000)])),
  "a race with interruptible": taking((it) => Promise.race([it.lock(), interruptible(never)])),
  "a race with a foreign promise": taking((it) => Promise.race([it.lock(), never()])),
  "the same race, awaited": taking(async (it) => void await Promise.race([it.lock(), never()])),
  "a race with an earlier foreign promise": taking(async (it) => {
    const deadline = never();
    await sleepFor(1);
    await Promise.race([deadline, it.lock()]);
  }),
  "an async function in a race with a foreign promise": taking((it) => {
    const deadline = never();
    return Promise.race([holding(it, () => {}), deadline]);
  }),
  "a race with another fiber's sleep": racingShared(() => sleepFor(5000)),
  "a race with another fiber's async function": racingShared(async () => void await never()),
  "a race with another fiber's chain of promises": racingShared(() => never().then(() => {})),
  "a race with a thenable": taking((it) => Promise.race([it.lock(), { then() {} }])),
  "a lock that is asked for ahead": taking(async (it) => {
    it.lock();
    await never();
  }),
  "a fiber whose other branch holds the lock during foreign work": (service) => {
    const mutex = new Mutex();
    service.execute(() =>
      Promise.all([holding(mutex, never), sleepFor(9).then(() => mutex.lock())])
    );
  },
  "the timeout of a scope far above": (service) =>
    service.execute(() => scope(() => scope((group) => void crossed(group)), { timeout: 5000 })),
  "withTimeout around a scope": (service) =>
    service.execute(() => withTimeout(5000, () => scope((group) => void crossed(group)))),
  "the signal of a scope's caller": (service) =>
    service.execute({ signal }, () => scope((group) => void crossed(group))),
  "withTimeout around mapConcurrent": (service) => {
    const locks = [new Mutex(), new Mutex()];
    const call = (n) => holding(locks[n], () => locks[1 - n].lock());
    const all = () => drain(mapConcurrent([0, 1], call, { limit: 2 }));
    service.execute(() => withTimeout(5000, all));
  },
  "a Once whose callers all have timeouts": (service) => {
    const mutex = new Mutex();
    const once = new Once(() => holding(mutex, () => mutex.lock()));
    service.execute(() => once.get({ timeout: 5000 }));
  },
  "a second read behind a timed writer": (service) => {
    const lock = new RwLock();
    service.execute(holding, lock, () => lock.read());
    service.execute(() => lock.write({ timeout: 5000 }));
  },
  "a group with a slot that will be free": (service) =>
    service.execute(() => {
      const group = new FiberGroup({ limit: 2 });
      group.execute(sleepFor, 5000);
      group.execute(() => group.execute(() => {}));
    }),
  "a queue behind a slow holder": (service) => {
    const mutex = new Mutex();
    for (let n = 0; n < 5; n++) service.execute(holding, mutex, () => sleepFor(5000));
  },
};

for (const [name, program] of Object.entries(NO_DEADLOCKS)) {
  Deno.test(`no deadlock: ${name}`, async () => assert.deepEqual(await cyclesOf(program), []));
}

Deno.test("a cycle is reported once with its stacks, while the program goes on", async () => {
  await using service = watchedService();
  const [one] = crossed(service);
  await until(() => service.errors.length > 0);
  assert.match(service.errors[0].message, /^Deadlock: 2 fibers wait for each other/);
  assert.match(service.errors[0].message, at("two"));
  assert.match(service.errors[0].message, at("holding"));
  // A newcomer leads the search to the old cycle, and a second cycle shows that it has been there.
  service.execute(() => one.join());
  crossed(service);
  await until(() => service.errors.length > 1);
  assert.equal(service.errors.length, 2);
  assert.ok(!service.errors[1].message.includes(`(#${one.id})`));
});

Deno.test("a cycle is reported when the foreign work beside it has ended", async () => {
  await using service = watchedService();
  let isOver = false;
  crossed(service, (it) => Promise.all([it.lock(), delay(400).then(() => isOver = true)]));
  await until(() => service.errors.length > 0);
  assert.ok(isOver);
});

Deno.test("a cycle waits for the last of many foreign promises beside it", async () => {
  await using service = watchedService();
  let isOver = false;
  crossed(service, (it) => {
    const slow = delay(400).then(() => isOver = true);
    return Promise.all([it.lock(), slow, ...range(50).map(() => delay(1))]);
  });
  await until(() => service.errors.length > 0);
  assert.ok(isOver);
});

Deno.test("onError can break the cycle by cancelling the fiber that it is given", async () => {
  const diagnostics = { stallAfter: Infinity };
  await using service = new Service({ diagnostics, onError: (_, fiber) => fiber.cancel() });
  const [one, two] = crossed(service);
  await two;
  await assert.rejects(one.join(), { name: "FiberInterruptedError" });
});

Deno.test("a cycle across two services is reported once", async () => {
  const counts = await simulate(async () => {
    await using first = watchedService();
    await using second = watchedService();
    const one = first.execute(() => two.join());
    const two = second.execute(() => one.join());
    await sleepFor(1000);
    return first.errors.length + second.errors.length;
  });
  assert.equal(counts, 1);
});

Deno.test("a cycle in the clean-up is reported during stop()", async () => {
  const service = watchedService();
  const mutex = new Mutex();
  let isAsleep = false;
  service.execute(holding, mutex, async () => {
    isAsleep = true;
    await sleepFor(60_000).catch(() => {});
    using _off = thisFiber.disableInterruption();
    await mutex.lock();
  });
  await until(() => isAsleep);
  service.stop({ timeout: 2000 });
  await service.run();
  assert.equal(service.errors.length, 1);
});

Deno.test("of many cycles at once, twenty are listed and the rest counted", async () => {
  await simulate(async () => {
    await using service = watchedService();
    for (const mutex of range(30).map(() => new Mutex())) {
      service.execute(holding, mutex, () => mutex.lock());
    }
    await sleepFor(1000);
    assert.equal(service.errors.length, 20);
    assert.match(service.errors[19].message, /\n10 more deadlocks formed/);
  });
});

for (const [name, engine] of Object.entries(ENGINES)) {
  Deno.test(`${name}: cycles in a handler, a stream and a WebSocket are found`, async () => {
    await using service = watchedService();
    const relock = (mutex = new Mutex()) => holding(mutex, () => mutex.lock());
    const server = new HttpServer(service, { port: 0, engine })
      .onHttpRequest("/", "POST", (request) => request.json().then(() => relock()))
      .onHttpRequest(
        "/",
        "GET",
        () => sseResponse((out) => out.send({ data: "" }).then(() => relock())),
      )
      .onWebSocket("/ws", (socket) => socket.sendString("").then(() => relock()));
    const url = await server.ready;
    const replies = [fetch(url, { method: "POST", body: "{}" }), fetch(url)]
      .map((reply) => reply.then((it) => it.text()).catch(() => {}));
    const socket = new WebSocket(`${url}ws`.replace("http", "ws"));
    const closed = new Promise((resolve) => socket.onclose = resolve);
    await until(() => service.errors.length === 3, "three reports", 10_000);
    service.stop({ timeout: 200 });
    await Promise.all([...replies, closed]);
  });
}
