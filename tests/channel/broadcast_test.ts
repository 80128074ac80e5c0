import assert from "node:assert/strict";
import { Broadcast, Mutex, UnboundedChannel } from "@weft/weft";
import { explore } from "@weft/weft/testing";
import { range, testService } from "../support/mod.ts";

Deno.test("each subscriber gets the values from its subscription on", async () => {
  const broadcast = new Broadcast(4);
  broadcast.push("unheard");
  const early = Array.fromAsync(broadcast.subscribe());
  broadcast.push(undefined);
  const late = broadcast.subscribe();
  broadcast.push(2);
  broadcast[Symbol.dispose]();
  assert.equal(broadcast.push(3), "closed");
  assert.deepEqual([await early, await Array.fromAsync(late)], [[undefined, 2], [2]]);
  assert.deepEqual(await broadcast.subscribe().pop(), { status: "closed" });
});

Deno.test("a slow subscriber loses its oldest values, and nobody else does", () => {
  const broadcast = new Broadcast(2);
  const [slow, quick] = [broadcast.subscribe(), broadcast.subscribe()];
  const heard = [1, 2, 3, 4, 5].map((n) => (broadcast.push(n), quick.tryPop().value));
  assert.deepEqual([heard, quick.lagged], [[1, 2, 3, 4, 5], 0]);
  assert.deepEqual([slow.tryPop().value, slow.tryPop().value, slow.lagged], [4, 5, 3]);
  assert.equal(slow.tryPop().status, "empty");
});

Deno.test("closing a subscriber wakes it and leaves the others", async () => {
  const broadcast = new Broadcast(1);
  const [leaves, stays] = [broadcast.subscribe(), broadcast.subscribe()];
  const waiting = leaves.pop();
  leaves[Symbol.dispose]();
  broadcast.push(1);
  assert.deepEqual([await waiting, leaves.tryPop()], [{ status: "closed" }, { status: "closed" }]);
  assert.equal(await stays.valuePop(), 1);
  assert.throws(() => new Broadcast(0), /capacity must be an integer of at least 1/);
});

/** Each makes a Weft call between two pushes, though none that has to wait. */
const SOURCES = {
  "a channel": (values) => {
    const channel = new UnboundedChannel();
    for (const value of values) channel.tryPush(value);
    channel.close();
    return channel;
  },
  "a generator that takes a lock": async function* (values) {
    const mutex = new Mutex();
    for (const value of values) yield await mutex.lock().then(() => (mutex.unlock(), value));
  },
};

for (const [name, sourceOf] of Object.entries(SOURCES)) {
  Deno.test(`a prompt subscriber loses nothing to a producer that reads ${name}`, async () => {
    await using service = testService();
    const places = [(fn) => service.execute(fn), (fn) => fn()];
    for (const capacity of [1, 2, 64]) {
      for (const [produceIn, consumeIn] of places.flatMap((a) => places.map((b) => [a, b]))) {
        const room = new Broadcast(capacity);
        const subscriber = room.subscribe();
        const heard = consumeIn(() => Array.fromAsync(subscriber));
        await produceIn(async () => {
          for await (const message of sourceOf(range(500))) room.push(message);
          room.close();
        });
        assert.equal((await heard).length, 500, `${capacity}, ${produceIn}, ${consumeIn}`);
      }
    }
  });
}

async function relay(service, source) {
  const room = new Broadcast(64);
  const subscriber = room.subscribe();
  const heard = service.execute(() => Array.fromAsync(subscriber));
  service.execute(async () => {
    for await (const message of source) room.push(message);
    room.close();
  });
  assert.equal((await heard).length, 500);
}

Deno.test("a prompt subscriber loses nothing to a producer that awaits no Weft call", async () => {
  await using service = testService();
  await relay(service, ReadableStream.from(range(500)));
});

Deno.test("a prompt subscriber loses nothing in any order of a simulation", () =>
  explore((service) => relay(service, SOURCES["a channel"](range(500))), { runs: 30 }));
