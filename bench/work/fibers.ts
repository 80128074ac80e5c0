import { Effect, Fiber as EffectFiber } from "npm:effect@4.2.1";
import { run, spawn, until } from "npm:effection@4.1.1";
import { ManualResetEvent, Service, sleepFor, UnboundedChannel } from "@weft/weft";
import { share } from "./sum.mjs";

/** All are started, then all are joined. Each suspends once, and returns its number. */
export const spawnAndJoin = {
  Weft: (count: number) => {
    const service = new Service();
    return async () => {
      const fibers = [];
      for (let n = 0; n < count; n++) fibers.push(service.execute(suspendOnce, n));
      let sum = 0;
      for (const fiber of fibers) sum += await fiber.join();
      return share(sum, count);
    };
  },
  "bare async functions": (count: number) => async () => {
    const promises = [];
    for (let n = 0; n < count; n++) promises.push(suspendOnce(n));
    let sum = 0;
    for (const promise of promises) sum += await promise;
    return share(sum, count);
  },
  Effect: (count: number) => () =>
    Effect.runPromise(Effect.gen(function* () {
      const fibers = [];
      for (let n = 0; n < count; n++) {
        fibers.push(yield* Effect.forkChild(Effect.as(Effect.yieldNow, n)));
      }
      let sum = 0;
      for (const fiber of fibers) sum += yield* EffectFiber.join(fiber);
      return share(sum, count);
    })),
  Effection: (count: number) => async () =>
    await run(function* () {
      const tasks = [];
      for (let n = 0; n < count; n++) tasks.push(yield* spawn(() => until(Promise.resolve(n))));
      let sum = 0;
      for (const task of tasks) sum += yield* task;
      return share(sum, count);
    }),
};

async function suspendOnce(n: number): Promise<number> {
  await null;
  return n;
}

/** The sleep is long enough for all to be asleep at once, and the checksum says that they were. */
function sleepers(count: number, sleep: (ms: number) => Promise<unknown>) {
  const state = { asleep: 0, peak: 0 };
  const body = async () => {
    state.peak = Math.max(state.peak, ++state.asleep);
    await sleep(300 + count / 200);
    state.asleep--;
  };
  return { body, checksum: () => `${state.peak / count} ${state.asleep}` };
}

export const sleeping = {
  Weft: (count: number) => {
    const service = new Service();
    return async () => {
      const { body, checksum } = sleepers(count, sleepFor);
      for (let n = 0; n < count; n++) service.execute(body);
      await service.run();
      return checksum();
    };
  },
  "`setTimeout` promises": (count: number) => async () => {
    const { body, checksum } = sleepers(count, (ms) => new Promise((end) => setTimeout(end, ms)));
    await Promise.all(Array.from({ length: count }, body));
    return checksum();
  },
};

function heapUsed(): number {
  (globalThis as unknown as { gc(): void }).gc();
  return Deno.memoryUsage().heapUsed;
}

/** The heap for each parked function, its own frame included. */
export const parked = {
  Weft: (count: number) => async () => {
    const [service, channel] = [new Service(), new UnboundedChannel<number>()];
    let sum = 0;
    const body = async () => {
      const value = await channel.valuePop();
      sum += value;
    };
    const before = heapUsed();
    for (let n = 0; n < count; n++) service.execute(body);
    await service.execute(() => {});
    const cost = (heapUsed() - before) / count;
    for (let n = 0; n < count; n++) channel.tryPush(n);
    await service.run();
    return { cost, work: String(share(sum, count)) };
  },
  "bare promises": (count: number) => async () => {
    const waiters: ((value: number) => void)[] = [];
    const park = (resolve: (value: number) => void) => waiters.push(resolve);
    let sum = 0;
    const body = async () => {
      const value = await new Promise(park);
      sum += value;
    };
    const before = heapUsed();
    for (let n = 0; n < count; n++) body();
    const cost = (heapUsed() - before) / count;
    waiters.forEach((resolve, n) => resolve(n));
    await null;
    return { cost, work: String(share(sum, count)) };
  },
};

/** All wait on one event, and are interrupted in a scattered order. Only that part is timed. */
export const interrupting = {
  Weft: (count: number) => async () => {
    const [service, event] = [new Service(), new ManualResetEvent()];
    const body = () => event.wait();
    const fibers = Array.from({ length: count }, () => service.execute(body));
    await service.execute(() => {});
    const began = performance.now();
    for (let n = 0; n < count; n++) fibers[(n * 7919) % count].interrupt();
    await service.run();
    return { cost: (performance.now() - began) * 1e6 / count, work: String(service.size) };
  },
};
