// 100,000 waiters on one object. A quadratic step would take minutes here.
import assert from "node:assert/strict";
import { Future, Once, RendezvousChannel, Semaphore, UnboundedChannel, Watch } from "@weft/weft";
import { range } from "../support/mod.ts";

const COUNT = 100_000;

/** Each gives a call that has to wait, and what lets `count` such calls through. */
const PRIMITIVES = {
  Future() {
    const future = new Future();
    return [(options) => future.wait(options), () => future.resolve(1)];
  },
  Once() {
    const gate = new Future();
    const once = new Once(() => gate.wait());
    return [(options) => once.get(options), () => gate.resolve(1)];
  },
  "a Semaphore with weights"() {
    const budget = new Semaphore(3);
    const held = budget.tryGuard(2);
    const take = async (options) =>
      (await budget.guard({ ...options, count: 2 }))[Symbol.dispose]();
    return [take, () => held[Symbol.dispose]()];
  },
  Watch() {
    const watch = new Watch(0);
    const next = (options) => {
      const updates = watch.subscribe();
      updates.tryPop();
      return updates.valuePop(options);
    };
    return [next, () => watch.set(1)];
  },
  RendezvousChannel() {
    const channel = new RendezvousChannel();
    const drain = (count) => range(count).forEach(() => channel.tryPop());
    return [(options) => channel.push(1, options), drain];
  },
  "popMany with linger"() {
    const channel = new UnboundedChannel();
    channel.tryPush(0);
    const feed = (count) => range(2 * count).forEach((n) => channel.tryPush(n));
    return [(options) => channel.popMany(2, { ...options, linger: 600_000 }), feed];
  },
};

for (const [name, make] of Object.entries(PRIMITIVES)) {
  Deno.test(`of many waiters on ${name}, half leave and the others are served`, async () => {
    const [call, serve] = make();
    const controller = new AbortController();
    const calls = range(COUNT).map((n) => call(n % 2 ? {} : { signal: controller.signal }));
    const results = Promise.allSettled(calls);
    controller.abort("gone");
    serve(COUNT / 2);
    const isRight = ({ status, reason }, n) => n % 2 ? status === "fulfilled" : reason === "gone";
    assert.ok((await results).every(isRight));
  });
}
