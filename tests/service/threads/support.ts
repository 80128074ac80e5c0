import assert from "node:assert/strict";
import { getThreadId, sleepFor } from "@weft/weft";
import { range, until } from "../../support/mod.ts";

export const fixture = (name) => import.meta.resolve(`./fixtures/${name}`);

/** Integers that a test and its tasks share. */
export const cells = (length = 4) => new Int32Array(new SharedArrayBuffer(4 * length));

export const reaches = (cells, index, value) => until(() => Atomics.load(cells, index) >= value);

/** What a fiber throws. */
export const failure = (fiber) =>
  fiber.then((value) => assert.fail(`it returned ${Deno.inspect(value)}`), (error) => error);

/** Occupies a worker, without any interruption point, until `release()`. */
export async function occupy(service, options = {}) {
  const gate = cells();
  const task = service.async(options, (gate) => {
    Atomics.store(gate, 0, 1);
    Atomics.wait(gate, 1, 0, 60_000);
    return getThreadId();
  }, gate);
  await reaches(gate, 0, 1);
  const release = () => (Atomics.store(gate, 1, 1), void Atomics.notify(gate, 1));
  return { task, release, [Symbol.dispose]: release };
}

/** The threads of `count` tasks that end only once all of them run at the same time. */
export function meet(service, count) {
  const arrived = cells();
  return Promise.all(
    range(count).map(() =>
      service.async(
        { timeout: 30_000 },
        async (arrived, count) => {
          Atomics.add(arrived, 0, 1);
          while (Atomics.load(arrived, 0) < count) await sleepFor(1);
          return getThreadId();
        },
        arrived,
        count,
      )
    ),
  );
}

/** Runs tasks that end in each of several ways, and checks that each has its own outcome, once. */
export async function runMixedTasks(service, count, exits) {
  const runs = cells(count);
  const kindOf = (n) => n % (count / exits) === 7 ? "exit" : ["ok", "throw", "ok", "clone"][n % 50];
  const work = (n, kind, runs) => {
    if (runs) Atomics.add(runs, n, 1);
    if (kind === "throw") throw Object.assign(new RangeError("bad"), { n });
    if (kind === "exit") (globalThis.Deno ?? process).exit(3);
    if (kind === "clone") return () => n;
    return kind === "slow" ? sleepFor(600_000) : n;
  };
  const kinds = range(count).map((n) => kindOf(n) ?? (n % 100 === 9 ? "slow" : "ok"));
  const results = await Promise.allSettled(kinds.map((kind, n) =>
    // A third of them take the way of tasks with arguments that are not plain.
    service.async({ timeout: kind === "slow" ? n / 4 : undefined }, work, n, kind, n % 3 ? 0 : runs)
  ));
  for (const [n, { value, reason }] of results.entries()) {
    const kind = kinds[n];
    if (kind === "ok") assert.equal(value, n);
    else if (kind === "throw") assert.deepEqual([reason.name, reason.n], ["RangeError", n]);
    else if (kind === "slow") assert.equal(reason.name, "TimeoutError");
    else assert.match(`${reason}`, kind === "exit" ? /WorkerError.*code 3/ : /WorkerError.*clone/);
    if (n % 3 === 0) assert.ok(runs[n] === 1 || (kind === "slow" && runs[n] === 0), `${n} ran`);
  }
  return Object.fromEntries([...Map.groupBy(kinds, String)].map(([k, all]) => [k, all.length]));
}

/** Passes `count` values from two producers to two consumers, and counts how often each arrives. */
export async function relay(service, channel, count) {
  const arrivals = new Uint8Array(new SharedArrayBuffer(count));
  const consumers = range(2).map(() =>
    service.async(
      async (channel, arrivals) => {
        const last = [-1, -1];
        let taken = 0;
        for await (const n of channel) {
          if (n <= last[n % 2]) throw new Error(`${n} came after ${last[n % 2]}`);
          Atomics.add(arrivals, last[n % 2] = n, 1);
          taken++;
        }
        return { thread: getThreadId(), taken };
      },
      channel,
      arrivals,
    )
  );
  const started = cells();
  const producers = await Promise.all(
    range(2).map((first) =>
      service.async(
        async (channel, first, count, started) => {
          Atomics.add(started, 0, 1);
          while (Atomics.load(started, 0) < 2) await sleepFor(1);
          for (let n = first; n < count; n += 2) {
            await channel.push(n);
          }
          return getThreadId();
        },
        channel,
        first,
        count,
        started,
      )
    ),
  );
  channel.close();
  const consumed = await Promise.all(consumers);
  assert.equal(new Set([...producers, ...consumed.map(({ thread }) => thread)]).size, 4);
  assert.equal(arrivals.findIndex((times) => times !== 1), -1);
  return consumed.map(({ taken }) => taken);
}
